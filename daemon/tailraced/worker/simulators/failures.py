"""The text of a failed run: one line that sums it up, the evidence, and how to repeat it."""

import os
import traceback
from pathlib import Path

from tailrace.errors import InputError
from tailraced.protocol.messages import Blameless, Fatal

# With their line ends, the three parts fit the 2,000 characters of an answer's error.
_SUMMARY_LENGTH, _ADVICE_LENGTH, _LENGTH = 400, 800, 1990
_OURS = str(Path(__file__).parents[2]) + os.sep


class ProgramFailed(Exception):
    """A program gave no result. The arguments: the cause, and the end of its standard error."""


class MachineFault(Exception):
    """The machine could not make a run, as when its disk is full. The simulator is not at fault."""


class Unfit(InputError):
    """No attempt will do better, and no failure_loss should stand for it: the race must end."""


def explain(error: BaseException, advice: str) -> str:
    """An error that a run raised."""
    if isinstance(error, Unfit):
        evidence = model_traceback(error.__cause__) if error.__cause__ else ""
        return Fatal(compose(str(error), evidence, advice))
    if isinstance(error, MachineFault):
        return Blameless(compose(str(error), "", advice))
    if isinstance(error, ProgramFailed):
        return compose(error.args[0], error.args[1], advice)
    frames = _model_frames(error)
    if isinstance(error, InputError) and not frames:
        return compose(str(error), "", advice)
    first_line = str(error).strip().partition("\n")[0]
    summary = f"{type(error).__name__}: {first_line:.300}"
    if frames:
        summary += f" ({os.path.basename(frames[-1].filename)}:{frames[-1].lineno})"
    return compose(summary, model_traceback(error), advice)


def compose(summary: str, evidence: str, advice: str) -> str:
    """The three parts. Long evidence keeps its end, which is nearest to the cause."""
    summary = summary[:_SUMMARY_LENGTH]
    if len(advice) > _ADVICE_LENGTH:  # a command that is cut short might do something else
        advice = "The command that repeats it is too long to show."
    room = _LENGTH - len(summary) - len(advice)
    if len(evidence := evidence.strip("\n")) > room:
        evidence = "..." + evidence[3 - room :]
    return "\n".join(filter(None, (summary, evidence, advice)))


def model_traceback(error: BaseException) -> str:
    """The traceback, with its causes and without Tailrace's own frames."""
    report = traceback.TracebackException.from_exception(error)
    report.stack = traceback.StackSummary.from_list(_model_frames(error))
    return "".join(report.format())


def _model_frames(error: BaseException) -> list[traceback.FrameSummary]:
    return [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((_OURS, "<frozen importlib"))
        and not frame.filename.endswith(f"importlib{os.sep}__init__.py")
    ]
