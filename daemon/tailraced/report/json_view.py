"""Snapshots as strict JSON objects: what `--json` prints, and what page and terminal draw.

Every field and property of `Result`, `ArmResult` and `FarmStats` appears under its own name, so a
new one needs no line here. This module adds the terms, the sentences and the order of the arms.
"""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from inspect import getmembers
from typing import Any

import numpy as np

from tailrace.problem.constraints import Constraint
from tailrace.problem.objectives import Known
from tailrace.problem.terms import Terms
from tailrace.race.results import Result, Sketch, State
from tailraced.protocol.decision import goal_keys
from tailraced.protocol.snapshot import ExperimentSnapshot, Snapshot
from tailraced.report import advice, caps, cautions, designs, measures
from tailraced.report.goals import verdict_of
from tailraced.report.monitors import view as monitors
from tailraced.report.wording import Verdict

Json = dict[str, Any]

MAX_STALLED = 20
# Arms times checkpoints in one history, which keeps a race of 2,000 arms to about a megabyte.
MAX_HISTORY_CELLS = 16_000
# What the list of experiments gives of each result: nothing that grows with the arms.
_LISTED = (
    *("state", "question", "winner", "leader", "selected", "samples"),
    *("threshold", "rule", "proven", "cap", "gap_bound"),
)
_JSON_ALREADY = frozenset({str, int, bool, type(None)})


def summary(experiment: ExperimentSnapshot) -> Json:
    """The verdict. It holds nothing that depends on timing, so equal races give equal objects."""
    if experiment.monitor:
        return detail(experiment)
    terms, result = experiment.terms, experiment.result
    verdict = verdict_of(experiment)
    view = _overview_fields(experiment, verdict)
    view |= {name: value for name, value in _plain(result).items() if name not in view}
    del view["statistic"]  # published as `evidence`
    sketch = experiment.sketch
    values = dict(zip(terms.arms, sketch.values, strict=False)) if sketch else {}
    for name, status in verdict.statuses.items():
        assumption = terms.assumption_of(name)
        view["arms"][name] |= {
            "status": status.value,
            "assumption": None if assumption is None else str(assumption),
            "params": _plain(experiment.params.get(name, {})),
            "charged": experiment.charged.get(name, 0),
            "output_means": _plain(experiment.output_means.get(name, {})),
            "values": values.get(name),
            "versus_leader": _plain(verdict.differences.get(name)),
        }
    return view | {
        "cap_kind": _plain(caps.cap_kind(terms)),
        "ranking": verdict.ranking,
        "order": verdict.order,
        "compared": bool(verdict.differences),
        "values": sum(values.values()) if values else None,
        "primer": measures.primer(terms, verdict.noun),
        "continuous": designs.continuous(experiment.params),
        "objective": str(terms.objective),
        "output": terms.output,
        "measure": measures.measure(terms),
        "known": isinstance(terms.objective, Known),
        "direction": terms.direction,
        "delta": terms.delta,
        "tolerance": terms.tolerance,
        "allowance": str(terms.allowance) if terms.allowance else "",
        **goal_keys(terms),
        "prices": terms.frontier and {arm: terms.frontier.values[arm] for arm in terms.arms},
        "max_samples": terms.max_samples,
        "paired": terms.is_paired,
        "top": terms.top,
        "tracking": terms.tracking,
        "pooled": terms.pooled,
        "vectorised": bool(terms.vectorised),
        "weighted_by": terms.weighted_by,
        "relative_weights": terms.relative_weights,
        "constraints": [_constraint(terms, each) for each in terms.constraints],
        "severity": experiment.severity,
        "worst_scenarios": _plain(experiment.worst_scenarios),
        "observing": experiment.observing,
        "simulator": experiment.simulator,
        "goal": measures.goal(terms),
        "aim": verdict.aim(),
        "columns": verdict.columns(),
        "answer": verdict.answer(),
        "guarantee": verdict.guarantee(),
        "interval_note": verdict.interval_note(),
        "estimate_note": verdict.estimate_note(),
        "assumes": cautions.assumes(experiment),
        "warnings": list(cautions.sample_warnings(experiment)),
    }


def detail(experiment: ExperimentSnapshot, *, history: bool = False) -> Json:
    """The summary, with how the farm is doing and, if asked, what the charts draw."""
    if experiment.monitor:
        return monitors.detail(experiment, experiment.monitor, history=history)
    stalled = experiment.farm.stalled if experiment.result.state is State.RUNNING else ()
    view = summary(experiment) | _timing(experiment)
    view["farm"] = _plain(experiment.farm) | {
        "received": sum(received(experiment).values()),
        "reused": experiment.reused,
        "notes": list(experiment.notes),
        "unserved": experiment.unserved,
        "stalled": _plain(sorted(stalled, key=lambda block: -block.waiting_seconds)[:MAX_STALLED]),
    }
    if history:
        view |= {"history": _history(experiment), "sketch": _charted(experiment.sketch)}
    return view


def overview(snapshot: Snapshot) -> Json:
    """The service, with a few fields for each experiment."""
    return {
        "ready": snapshot.ready,
        "problem": snapshot.problem,
        "lag": snapshot.lag,
        "rejected": dict(snapshot.rejected),
        "experiments": [
            monitors.overview(each, each.monitor)
            if each.monitor
            else _overview_fields(each, verdict_of(each)) | _timing(each)
            for each in snapshot.experiments
        ],
    }


def received(experiment: ExperimentSnapshot) -> dict[str, int]:
    """Samples accepted per arm, whether or not a checkpoint has used them."""
    arms, accepted = experiment.result.arms, experiment.farm.received
    return {name: max(arm.samples, accepted.get(name, 0)) for name, arm in arms.items()}


def _overview_fields(experiment: ExperimentSnapshot, verdict: Verdict) -> Json:
    terms, result = experiment.terms, experiment.result
    return {
        "experiment": experiment.name,
        "run": experiment.run,
        **{name: _plain(getattr(result, name)) for name in _LISTED},
        "capped": terms.capped,
        "batch": experiment.batch,
        "unit": verdict.unit,
        "noun": verdict.noun,
        "headline": verdict.headline(),
        "caveat": verdict.caveat(),
        "evidence": _plain(result.statistic),
        "remaining": 0 if result.state is State.DECIDED else result.remaining,
        "remaining_range": _plain(advice.remaining_range(terms, result)),
    }


def _timing(experiment: ExperimentSnapshot) -> Json:
    result, rate = experiment.result, experiment.farm.samples_per_second
    seconds = None
    if result.state is State.RUNNING and result.remaining is not None and rate:
        seconds = _plain(result.remaining / rate)
    return {
        "checkpoints": experiment.checkpoints,
        "progress": _progress(result),
        "remaining_seconds": seconds,
        "stopped_at": experiment.stopped_at,
        "warnings": [*cautions.sample_warnings(experiment), *cautions.farm_warnings(experiment)],
    }


def _progress(result: Result) -> float | None:
    """The share of the forecast samples that is in. Evidence stays flat too long to show this."""
    if result.state in (State.DECIDED, State.INFEASIBLE):
        return 1.0
    if result.remaining is None or result.state is State.ASSUMPTION_VIOLATED:
        return None
    return result.samples / (result.samples + max(result.remaining, 1))


def _constraint(terms: Terms, constraint: Constraint) -> Json:
    assumption = constraint.assumption
    return {
        "output": constraint.output,
        "objective": str(constraint.objective),
        "at_most": constraint.at_most,
        "at_least": constraint.at_least,
        "limit": constraint.limit,
        "tolerance": constraint.tolerance,
        "assumption": None if assumption is None else str(assumption),
        "measure": measures.limited(terms, constraint),
        "text": str(constraint),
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
        "evidence": [_plain(each.statistic) for each in results],
        "threshold": [_plain(each.threshold) for each in results],
        "gap_bound": [_plain(each.gap_bound) for each in results],
        "contenders": [len(each.contenders) for each in results],
        "waiting": [sum(arm.waiting for arm in each.arms.values()) for each in results],
        "could_be_best": [len(each.could_be_best) for each in results],
        "arms": {
            name: {
                field: [_plain(getattr(each.arms[name], field)) for each in results]
                for field in ("estimate", "lower", "upper")
            }
            for name in now.arms
        },
    }


def _charted(sketch: Sketch | None) -> Json | None:
    """The parts of a sketch that the arms do not give already."""
    return {"tails": _plain(sketch.tails), "scatter": _plain(sketch.scatter)} if sketch else None


def _plain(value: Any) -> Any:
    """`value` in JSON's own types. A number that is not finite becomes None."""
    if type(value) in _JSON_ALREADY:
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, np.generic):
        return _plain(value.item())
    kind: type = type(value)
    if names := _public_names(kind):
        return {name: _plain(getattr(value, name)) for name in names}
    return str(value)


@cache
def _public_names(kind: type) -> tuple[str, ...]:
    """The fields and properties of a typed record; none for any other type."""
    if not is_dataclass(kind):
        return ()
    derived = getmembers(kind, lambda member: isinstance(member, property))
    return (*(each.name for each in fields(kind)), *(name for name, _ in derived))
