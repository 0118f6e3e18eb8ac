"""A monitor as JSON, with its sentences. It has the keys that lists of experiments read."""

from typing import Any

import msgspec

from tailrace.problem.objectives import VaR
from tailrace.race.results import State
from tailraced.protocol.monitors import MonitorSnapshot, Reading
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report.display import confidence, counted, duration, listed, quoted

_OF_RACES = "winner", "leader", "rule", "progress", "remaining", "remaining_seconds"


def overview(experiment: ExperimentSnapshot, monitor: MonitorSnapshot) -> dict[str, Any]:
    """What does not grow with the arms."""
    readings = monitor.readings.values()
    return dict.fromkeys(_OF_RACES) | {
        "experiment": experiment.name,
        "run": experiment.run,
        "mode": "monitor",
        "question": "monitor",
        "state": experiment.result.state.value,
        "headline": _headline(experiment.result.state, monitor),
        "alarms": sum(each.alarm for each in readings),
        "samples": sum(each.samples for each in readings),
        "noun": "value",
        "batch": monitor.terms.batch,
        "proven": monitor.proven,
        "warnings": [] if experiment.result.state.ended else _warnings(monitor),
    }


def detail(
    experiment: ExperimentSnapshot, monitor: MonitorSnapshot, *, history: bool
) -> dict[str, Any]:
    """The overview, each arm, the latest events and, if asked, what the charts draw."""
    terms, names = monitor.terms, list(monitor.readings)
    view: dict[str, Any] = overview(experiment, monitor) | {
        "reason": experiment.result.reason,
        "objective": str(terms.objective),
        "direction": terms.direction,
        "window": terms.window,
        "patience": terms.patience,
        "duplicates": experiment.farm.duplicates,
        "guarantee": _guarantee(monitor),
        "interval_note": _interval_note(monitor),
        "ranking": sorted(names, key=lambda name: not monitor.readings[name].alarm),
        "arms": {name: _arm(monitor, each) for name, each in monitor.readings.items()},
        "events": [
            {"arm": each.arm, "number": each.number, "seen_at": each.seen_at}
            | msgspec.json.decode(msgspec.json.encode(each.event))  # an infinity becomes None
            for each in monitor.happenings
        ],
    }
    if history:
        view["history"] = {"times": [at for at, _ in monitor.history], "arms": {}}
        for place, name in enumerate(names):
            view["history"]["arms"][name] = {
                key: [getattr(readings[place], key) for _, readings in monitor.history]
                for key in ("estimate", "lower", "upper", "limit", "alarm")
            }
    return view


def _arm(monitor: MonitorSnapshot, reading: Reading) -> dict[str, Any]:
    stale = monitor.is_stale(reading)
    status = "no limit" if reading.limit is None else "no alarm"
    status = "alarm" if reading.alarm else "stale" if stale else status
    flags = {"alarm": reading.alarm, "stale": stale, "proven": reading.suggested_batch is None}
    return msgspec.structs.asdict(reading) | flags | {"status": status}


def _headline(state: State, monitor: MonitorSnapshot) -> str:
    readings, objective = monitor.readings, monitor.terms.objective
    if state is not State.RUNNING:
        return "This monitor has ended." if state.ended else "Paused: no alarm can fire."
    if alarmed := [quoted(name) for name, each in readings.items() if each.alarm]:
        return f"Alarm: the {objective} of {listed(alarmed)} has passed its limit."
    if not any(each.samples for each in readings.values()):
        return "Waiting for the first values."
    if all(each.limit is None for each in readings.values()):
        return f"Following the {objective}, with no limit and so no alarm."
    return f"No alarm on the {objective}."


def _warnings(monitor: MonitorSnapshot) -> list[str]:
    readings, warnings = monitor.readings, []
    if stale := [quoted(name) for name, each in readings.items() if monitor.is_stale(each)]:
        warnings.append(
            f"Stale: no value of {listed(stale)} has come for over "
            f"{duration(monitor.stale_seconds)}."
        )
    batches = {
        quoted(name): batch for name, each in readings.items() if (batch := each.suggested_batch)
    }
    if batches:
        warnings.append(
            f"The values of {listed([*batches])} depend on each other, so alarms are not proven "
            f"and may be false. Set batch = {max(batches.values())}."
        )
    return warnings


def _guarantee(monitor: MonitorSnapshot) -> str:
    terms = monitor.terms
    steps = f"batches of {counted(terms.batch, 'value')}" if terms.batch else "values"
    by_cvar = not isinstance(terms.objective, VaR) and terms.weights[1] > 0
    return (
        f"While an arm keeps its limit, its false alarms come on average at most once in "
        f"{counted(terms.patience, 'value')}, if {steps} are independent"
        f"{' draws from one law' * by_cvar}. No alarm is no proof that the limit is kept."
    )


def _interval_note(monitor: MonitorSnapshot) -> str:
    terms = monitor.terms
    barring = ", barring values beyond its extremes" * (not isinstance(terms.objective, VaR))
    return (
        f"Each interval has {confidence(terms.delta)} confidence for one window of "
        f"{counted(terms.window, 'value')} from one law{barring}. It is approximate where values "
        "depend on each other."
    )
