"""The public record of how a race ended, with its evidence. An infinite figure is sent as null."""

import msgspec

from tailrace.results import State
from tailraced.protocol import messages
from tailraced.protocol.snapshot import ExperimentSnapshot


class ArmDecision(msgspec.Struct, frozen=True):
    """One arm at the last checkpoint. The leader has no `evidence` or `threshold`."""

    samples: int
    estimate: float | None
    lower: float | None
    upper: float | None
    evidence: float | None
    threshold: float | None


class Decision(msgspec.Struct, frozen=True, kw_only=True):
    """A record of the decisions topic, whose key is the experiment's name."""

    v: int
    experiment: str
    run: str
    state: State
    winner: str | None
    leader: str
    samples: int
    reason: str
    objective: str
    direction: str
    delta: float
    tolerance: float
    rule: str
    rule_version: int
    proven: bool
    arms: dict[str, ArmDecision]


def decision_of(ended: ExperimentSnapshot) -> Decision:
    """The decision of an experiment that has ended. Nothing in it depends on timing."""
    terms, result = ended.terms, ended.result
    return Decision(
        v=messages.VERSION,
        experiment=ended.name,
        run=ended.run,
        state=result.state,
        winner=result.winner,
        leader=result.leader,
        samples=result.samples,
        reason=result.reason,
        objective=str(terms.objective),
        direction=terms.direction,
        delta=terms.delta,
        tolerance=terms.tolerance,
        rule=result.rule,
        rule_version=terms.rule_version,
        proven=result.proven,
        arms={
            name: ArmDecision(
                arm.samples, arm.estimate, arm.lower, arm.upper, arm.evidence, arm.threshold
            )
            for name, arm in result.arms.items()
        },
    )
