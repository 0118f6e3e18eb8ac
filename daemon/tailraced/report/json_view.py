"""Snapshots as strict JSON objects: what `--json` prints, and what page and terminal draw."""

import math
from dataclasses import asdict
from typing import Any

from tailrace.assumptions import Assumption
from tailrace.results import ArmResult, Result, State
from tailraced.protocol.snapshot import ExperimentSnapshot, Snapshot
from tailraced.report import wording

Json = dict[str, Any]

MAX_STALLED = 20
# Arms times checkpoints in one history, which keeps a race of 2,000 arms to about a megabyte.
MAX_HISTORY_CELLS = 16_000


def summary(experiment: ExperimentSnapshot) -> Json:
    """The verdict. It holds nothing that depends on timing, so equal races give equal objects."""
    terms, result = experiment.terms, experiment.result
    return _standing(experiment) | {
        "reason": result.reason,
        "contenders": list(result.contenders),
        "objective": str(terms.objective),
        "direction": terms.direction,
        "delta": terms.delta,
        "tolerance": terms.tolerance,
        "max_samples": terms.max_samples,
        "observing": experiment.observing,
        "guarantee": wording.guarantee(terms, result),
        "assumes": wording.assumes(experiment),
        "arms": {name: _arm(arm, terms.assumption_of(name)) for name, arm in result.arms.items()},
    }


def detail(experiment: ExperimentSnapshot, *, history: bool = False) -> Json:
    """The summary, with how the farm is doing and, if asked, the course of the race."""
    stalled = experiment.stalled if experiment.result.state is State.RUNNING else ()
    longest = sorted(stalled, key=lambda block: -block.waiting_seconds)[:MAX_STALLED]
    view = summary(experiment) | _outlook(experiment)
    view["farm"] = {
        "received": sum(received(experiment).values()),
        "samples_per_second": _finite(experiment.samples_per_second),
        "in_flight": experiment.in_flight,
        "retries": experiment.retries,
        "failures": experiment.failures,
        "duplicates": experiment.duplicates,
        "conflicts": experiment.conflicts,
        "stalled": [asdict(block) for block in longest],
    }
    return view | {"history": _history(experiment)} if history else view


def overview(snapshot: Snapshot) -> Json:
    """The service, with a few fields for each experiment."""
    return {
        "ready": snapshot.ready,
        "problem": snapshot.problem,
        "lag": snapshot.lag,
        "rejected": dict(snapshot.rejected),
        "experiments": [_standing(each) | _outlook(each) for each in snapshot.experiments],
    }


def received(experiment: ExperimentSnapshot) -> dict[str, int]:
    """Samples accepted per arm, whether or not a checkpoint has used them."""
    arms = experiment.result.arms
    return {name: max(arm.samples, experiment.received.get(name, 0)) for name, arm in arms.items()}


def ranking(experiment: ExperimentSnapshot) -> list[str]:
    """The leader, then rivals still in, then rivals ruled out; each group best first."""
    result, sign = experiment.result, experiment.terms.sign

    def place(name: str) -> tuple[bool, bool, float]:
        arm = result.arms[name]
        loss = math.inf if arm.estimate is None else sign * arm.estimate
        return name != result.leader, arm.ruled_out, loss

    return sorted(result.arms, key=place)


def _standing(experiment: ExperimentSnapshot) -> Json:
    result = experiment.result
    return {
        "experiment": experiment.name,
        "run": experiment.run,
        "state": result.state.value,
        "winner": result.winner,
        "leader": result.leader,
        "samples": result.samples,
        "headline": wording.headline(experiment.terms, result),
        "evidence": _finite(result.statistic),
        "threshold": _finite(result.threshold),
        "remaining": 0 if result.winner else result.remaining,
        "rule": result.rule,
        "proven": result.proven,
    }


def _outlook(experiment: ExperimentSnapshot) -> Json:
    result, rate = experiment.result, experiment.samples_per_second
    seconds = None
    if result.state is State.RUNNING and result.remaining is not None and rate:
        seconds = _finite(result.remaining / rate)
    return {
        "checkpoints": experiment.checkpoints,
        "progress": _progress(result),
        "remaining_seconds": seconds,
        "warnings": list(wording.warnings(experiment)),
    }


def _progress(result: Result) -> float | None:
    """The share of the forecast samples that is in. Evidence stays flat too long to show this."""
    if result.state is State.DECIDED:
        return 1.0
    if result.remaining is None or result.state is State.ASSUMPTION_VIOLATED:
        return None
    return result.samples / (result.samples + max(result.remaining, 1))


def _arm(arm: ArmResult, assumption: Assumption | None) -> Json:
    return {
        "samples": arm.samples,
        "estimate": _finite(arm.estimate),
        "lower": _finite(arm.lower),
        "upper": _finite(arm.upper),
        "weight": _finite(arm.weight),
        "evidence": _finite(arm.evidence),
        "threshold": _finite(arm.threshold),
        "ruled_out": bool(arm.ruled_out),
        "remaining": arm.remaining,
        "moment_use": _finite(arm.moment_use),
        "assumption": None if assumption is None else str(assumption),
    }


def _history(experiment: ExperimentSnapshot) -> Json:
    """Columns with an entry per checkpoint kept, ending with the present one."""
    now = experiment.result
    results = [each for each in experiment.history if 0 < each.samples < now.samples]
    results += [now] if now.samples else []
    room = max(2, MAX_HISTORY_CELLS // len(now.arms))
    if len(results) > room:
        results = [results[step * (len(results) - 1) // (room - 1)] for step in range(room)]
    return {
        "samples": [each.samples for each in results],
        "evidence": [_finite(each.statistic) for each in results],
        "threshold": [_finite(each.threshold) for each in results],
        "arms": {
            name: {
                field: [_finite(getattr(each.arms[name], field)) for each in results]
                for field in ("estimate", "lower", "upper")
            }
            for name in now.arms
        },
    }


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
