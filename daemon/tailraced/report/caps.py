"""What a race with no assumption leaves unproven: its caps, and the tail that it has not seen."""

import math
from collections.abc import Iterable, Iterator
from enum import StrEnum

from tailrace.problem.constraints import Constraint
from tailrace.problem.objectives import VaR
from tailrace.problem.questions import BEST
from tailrace.problem.terms import Terms
from tailrace.race.results import Result, State, Unseen
from tailraced.editions import edition_of
from tailraced.report.display import counted, figure, joined, percent, plural, quoted


class CapKind(StrEnum):
    """What `Result.cap` measures."""

    VALUE = "value"
    OVER_RIVAL = "over_rival"
    OVER_RIVAL_OR_VAR = "over_rival_or_var"
    RUN = "run"
    """A bound on what one pooled run, or vectorised block, counts for. It is no loss."""


def cap_kind(terms: Terms) -> CapKind | None:
    """How the leader's losses are capped; None if they are not."""
    if not terms.objective_is_capped:
        return None
    if terms.pools:
        return CapKind.RUN
    if not terms.is_paired:
        return CapKind.VALUE
    has_mean = not isinstance(terms.objective, VaR) and terms.objective.mean_weight
    return CapKind.OVER_RIVAL if has_mean else CapKind.OVER_RIVAL_OR_VAR


def exception(terms: Terms, result: Result, noun: str) -> str:
    """In plain words, the event that would overturn the claims; empty if there is none.

    It follows the word "unless". To leave a detail out widens the exception, which is safe.

    Args:
        noun: What one sample is called.
    """
    unseen, infeasible = result.unseen, result.state is State.INFEASIBLE
    windfall = _windfall_matters(terms, result)
    if not terms.capped or (infeasible and not (windfall or terms.pools)):
        return ""
    if unseen is None:
        caveat = edition_of(terms.rule_version).missed_event_caveat(terms)
        return f"the {plural(noun)} missed an event that would change it{caveat}"
    chosen, runs = "winner" if result.winner else "leader", _runs(terms, unseen, noun)
    if terms.weighted_by:
        event = f"there is a kind of {noun}, such as a large loss with a large weight,"
    elif terms.pooled:
        event = (
            f"there is a kind of {noun}, such as a very bad {'day' if noun == 'run' else 'spell'},"
        )
    elif terms.vectorised or terms.question != BEST:
        event = "there is an event"
    elif infeasible:
        event = "an arm has a windfall"
    else:  # after a limit or an assumption, "it" would be read as that
        named = terms.constraints or terms.assumption_of(result.leader)
        who = "one of them" if terms.top > 1 else f"the {chosen}" if named else "it"
        event = f"{who} has a disaster{', or a rival a windfall,' * windfall}"
    if _is_short(terms, unseen):
        fewest = min(result.arms[name].samples for name in result.leaders)
        own = f"the {chosen}{'s' * (terms.top > 1)} on {counted(fewest, noun)}, and "
        judged = f"It judged {own * (not infeasible)}some arms on as few as {runs}"
        return f"{event} that the race did not see. {judged}"
    if unseen.one_in < 2:
        size = ", or one larger than any seen" * unseen.larger_run
        return f"{event} that {runs} did not show{size}, which after so few need not be rare"
    odds = f"rarer than 1 {'block ' * bool(terms.vectorised)}in {unseen.one_in:,}"
    odds += " as drawn" * bool(terms.weighted_by)
    event = f"{event} that {runs} did not show: {odds}, and {_size(terms, result, unseen, noun)}"
    had = result.arms[result.leader].samples
    if terms.question != BEST or infeasible or had <= _count(terms, unseen):
        return event
    return f"{event}. The {chosen} had {counted(had, noun)}, but the weakest comparison had fewer"


def proviso(terms: Terms, result: Result, noun: str) -> str:
    """The caps that a claim about the leaders rests on, to follow the word "once"."""
    if terms.pools:
        return on_every_run(terms, noun)
    whose = "its" if terms.top == 1 else "their"
    if result.state is not State.DECIDED:
        whose = "the leader's" if terms.top == 1 else "the leaders'"
    parts = [_objective_cap(terms, result, whose)] if terms.objective_is_capped else []
    parts += _constraint_caps(terms, result, whose)
    if _windfall_matters(terms, result):
        parts.append("a rival's good outcomes are cut off past the best seen")
    return ", and ".join(parts)


def on_every_run(terms: Terms, noun: str) -> str:
    """The proviso in general terms, where no one figure stands for the caps."""
    return f"each {_draw(terms, noun)} counts for at most a cap, set past the most extreme seen"


def coverage(terms: Terms, result: Result, noun: str) -> str:
    """A sentence on how much the capped claims have seen; empty while nothing is claimed."""
    if (unseen := result.unseen) is not None:
        rests = f"Every claim that needs a cap rests on at least {_runs(terms, unseen, noun)}"
        if any(
            arm.ruled_out and arm.samples < _count(terms, unseen) for arm in result.arms.values()
        ):
            rests += " (the arms that fell on fewer needed none of their own)"
        if unseen.one_in < 2 or _is_short(terms, unseen):
            return f"{rests}, too few to show that the caps are rarely passed."
        odds = f"a {_draw(terms, noun)} beyond the caps is rarer than 1 in {unseen.one_in:,}"
        return f"{rests}, and the same {percent(terms.delta)} covers that {odds}."
    fewest = min(arm.samples for arm in result.arms.values())
    return edition_of(terms.rule_version).coverage_caveat(counted(fewest, noun)) if fewest else ""


def _draw(terms: Terms, noun: str) -> str:
    """What the rule takes for one independent draw."""
    return "block" if terms.vectorised else noun


def _runs(terms: Terms, unseen: Unseen, noun: str) -> str:
    draws = counted(unseen.runs, _draw(terms, noun))
    return f"{draws} of {counted(terms.block, noun)}" if terms.vectorised else draws


def _count(terms: Terms, unseen: Unseen) -> int:
    return unseen.runs * terms.draw_size


def _is_short(terms: Terms, unseen: Unseen) -> bool:
    return edition_of(terms.rule_version).rests_on_rule_of_thumb(terms, _count(terms, unseen))


def _windfall_matters(terms: Terms, result: Result) -> bool:
    """Whether an unseen gain could rescue a rival, as it can a mean that is judged on its own."""
    if result.unseen is not None:
        return result.unseen.windfall
    alone = [each.objective for each in _capped_limits(terms).values()]
    alone += [terms.objective] * (cap_kind(terms) is CapKind.VALUE)
    return any(not isinstance(each, VaR) and each.mean_weight > 0 for each in alone)


def _size(terms: Terms, result: Result, unseen: Unseen, noun: str) -> str:
    """How extreme the unseen event is. `worst` is of the objective, so says nothing of a limit."""
    worst = result.arms[result.leader].worst
    if unseen.windfall or terms.pools or terms.question != BEST:
        larger = ("heavier" if terms.weighted_by else "larger") + " or "
        return f"{larger * unseen.larger_run}more extreme than any seen"
    size = f"worse than its worst {noun}"
    if terms.top == 1 and worst is not None and not _capped_limits(terms):
        size += f", {figure(worst)}" if unseen.beyond_worst else f" ({figure(worst)})"
    return size if unseen.beyond_worst else f"{size} or further behind a rival than ever before"


def _objective_cap(terms: Terms, result: Result, whose: str) -> str:
    # A claim that holds at one cap holds at every tighter one, so caps round that way. For the
    # same reason, claims that hold at different caps all hold under those caps together.
    losses, kind = terms.sign > 0, cap_kind(terms)
    known = result.cap is not None and math.isfinite(result.cap)
    values = [result.cap] * (known and kind is CapKind.VALUE)
    values += edition_of(terms.rule_version).interval_caps(result)
    caps = [f"at {tightest}"] if (tightest := _tightest(values, terms.sign)) else []
    if result.cap is not None and known and kind is not CapKind.VALUE:
        noun, side, further = ("loss", "above", "higher") if losses else ("value", "below", "lower")
        var = f" (or the rival's VaR, if {further})" * (kind is CapKind.OVER_RIVAL_OR_VAR)
        caps.append(
            f"at {figure(result.cap, -1)} {side} a rival's {noun} in the same scenario{var}"
        )
    capped = "losses are capped" if losses else "values are floored"
    return f"{whose} {capped} {joined(caps) or 'beyond the worst seen'}"


def _constraint_caps(terms: Terms, result: Result, whose: str) -> Iterator[str]:
    each = [found for name in result.leaders if (found := result.arms[name].constraints)]
    for place, constraint in _capped_limits(terms).items():
        cap = _tightest([found[place].cap for found in each], constraint.sign)
        verb = "capped" if constraint.sign > 0 else "floored"
        where = f"at {cap}" if cap else "beyond the worst seen"
        yield f"{whose} {quoted(constraint.output)} is {verb} {where}"


def _capped_limits(terms: Terms) -> dict[int, Constraint]:
    return {place: each for place, each in enumerate(terms.constraints) if terms.is_capped(each)}


def _tightest(caps: Iterable[float | None], sign: float) -> str:
    """The cap that cuts off most, rounded so as to cut off more; empty if none is known."""
    known = [sign * cap for cap in caps if cap is not None and math.isfinite(cap)]
    return figure(sign * min(known), -sign) if known else ""
