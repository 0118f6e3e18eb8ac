"""Whether an answer comes from a worker that could do what its command needed.

Every worker ignores the fields of a command that it does not know. Ours list those that they obeyed
in `understood`. Releases 0.1 and 0.2 list none, nor need a foreign worker, so what they did is read
from the answer's shape. Where that does not tell, the farm is sent a probe: a command for an output
that no simulator has. Release 0.2 names it in an error, and 0.1 answers with a number.

All of this is a function of the log, so every reader counts the same answers.
"""

import math
import re

from tailraced.experiment.definition import Experiment
from tailraced.ingest import side_blocks
from tailraced.protocol.messages import MAX_NOTE_LENGTH, NUMPY, Answer

MAX_NOTES = 3
# Options of a race, and fields of its commands, without which a worker's values are other values.
_ESSENTIAL = ("severity", "pooled", "vectorised")
# What release 0.1 says, on one line, of a simulator that returns named outputs.
_MAPPING_IN_0_1 = re.compile(r"the simulator returned \[?\{.*; return numbers")
# And each release, of a function that it gave a Generator as its `seed`.
_GENERATOR_IN_0_1 = re.compile(r"TypeError: .*(Generator|seed types).* \(.+:\d+\)", re.DOTALL)
_GENERATOR_IN_0_2 = re.compile(r"TypeError: .* --generator", re.DOTALL)
_INTEGER = (
    "A worker of release 0.2 met a TypeError when it offered the simulator a Generator, so such "
    "workers now give it an integer seed."
)
_FIRST_RELEASE = "release 0.1, or a foreign one that reads no newer field"
_NOT_PAIRED = (
    f"A worker ({_FIRST_RELEASE}) ignores shared_seed, so the arms of its blocks share no "
    "scenarios. The guarantee holds, but the race may take many times the runs, whatever the "
    "simulator does. Upgrade the worker, or set block = 1."
)
_UNNAMED = f"A worker ({_FIRST_RELEASE}) gives one number, which was taken as the output {{!r}}."


class Workers:
    """What one race's answers have shown of the workers that gave them."""

    def __init__(self, experiment: Experiment) -> None:
        terms, (self._output, *self._needs) = experiment.terms(), experiment.outputs
        self._essential = [name for name in _ESSENTIAL if getattr(experiment, name)]
        wanted = {
            "output": self._output,
            "needs": self._needs,
            "shared_seed": terms.is_paired and experiment.block > 1,
        }
        self.fields = frozenset([*self._essential, *filter(wanted.get, wanted)])
        """The fields of the race's commands that a worker might wrongly ignore."""
        # A worker of release 0.1 returns one number, which is the objective's and never a
        # constraint's. So its answers need a probe if the first output is a constraint's. That
        # cannot arise for a named simulator, which 0.1 does not serve.
        limited = self._output != terms.output and not experiment.simulator
        self._limited = limited and experiment.edition.checks_limited_output
        self._reads_output: bool | None = None
        """Whether probes show that workers who list nothing read `output`. False is final."""
        self.doubted = 0
        """How many answers came from workers that list nothing, and so need a probe."""
        self._trusted = False
        self._may_need_integers = experiment.given_seed_form == "auto"
        self._offers_integers = experiment.given_seed_form != "generator"
        self.notes: dict[str, None] = {}
        """What the user should know of the workers and their simulator."""
        self.fault: str | None = None
        """Why the race cannot go on."""
        self.stored_numpy = self.checking_numpy = ""
        """NumPy's version in the latest worker that made a block, and that made one again."""

    @property
    def need_integers(self) -> bool:
        """Whether workers of release 0.2, which cannot try both forms of seed, need the other."""
        return _INTEGER in self.notes

    @property
    def undecided(self) -> bool:
        """Whether answers are refused only until a probe vouches for them."""
        return self._limited and self._reads_output is None and self.doubted > 0

    @property
    def probes_wanted(self) -> int:
        """How many probes are due: a few at each doubling of `doubted`, as workers change."""
        if self._reads_output is False or not self.doubted:
            return 0
        return 2 + int((4 if self._limited else 1) * math.log2(2 * self.doubted))

    def objection(self, answer: Answer) -> str | None:
        """Take in an answer. Gives the reason if it can count neither as values nor as an error."""
        if (answer.block or 0) >= side_blocks.PROBES:
            self._read_probe(answer)
            return "it answers a probe"
        numpy = (answer.worker or "").partition(NUMPY)[2][:20]
        if (answer.block or 0) >= side_blocks.FIRST:
            self.checking_numpy = numpy
        elif answer.error is None:
            self.stored_numpy = numpy
        if answer.note and len(self.notes) < MAX_NOTES:
            self.notes[answer.note[:MAX_NOTE_LENGTH]] = None
        ignored = self.fields.difference(answer.understood)
        if answer.runs is not None:
            ignored = ignored.intersection(self._essential) - {"pooled"}
        if essential := [name for name in self._essential if name in ignored]:
            return _cannot(answer, "release 0.2 or 0.1, or a foreign one", essential[0])
        if answer.error is not None:
            return None if answer.worker else self._released_error(answer, answer.error)
        if not (answer.worker or self.need_integers):  # a Generator will do
            self._may_need_integers = False
        if answer.outputs is not None or answer.failed:
            return None
        if "needs" in ignored:
            return _cannot(answer, _FIRST_RELEASE, "needs")
        self.doubted += bool(ignored)
        if "output" in ignored and self._limited:
            if not self._reads_output:
                return _cannot(answer, _FIRST_RELEASE, "output")
            self._trusted = True
        return None

    def _released_error(self, answer: Answer, error: str) -> str | None:
        if self._may_need_integers and _GENERATOR_IN_0_2.fullmatch(error):
            self.notes[_INTEGER] = None
            return _cannot(answer, "release 0.2", "seed_form")
        if self._offers_integers and _GENERATOR_IN_0_1.fullmatch(error) and "Repeat" not in error:
            return _cannot(answer, "release 0.1", "seed_form")
        mapping = _MAPPING_IN_0_1.fullmatch(error)
        return _cannot(answer, "release 0.1", "output") if mapping else None

    def _read_probe(self, answer: Answer) -> None:
        if "output" in answer.understood or self._reads_output is False:
            return
        if answer.error is not None:
            self._reads_output = self._reads_output or side_blocks.NO_OUTPUT in answer.error or None
            return
        self._reads_output = False
        if self._trusted:
            cause = _cannot(answer, _FIRST_RELEASE, "output")
            self.fault = f"Some samples may be of another output, so change the seed: {cause}."
        if "shared_seed" in self.fields:
            self.notes[_NOT_PAIRED] = None
        if self._output and not self._limited and not self._needs:
            self.notes[_UNNAMED.format(self._output)] = None


def _cannot(answer: Answer, guess: str, field: str) -> str:
    said = "" if answer.error is None else f" (it said {answer.error!r:.200})"
    return (
        f"a worker ({answer.worker or guess:.80}) does not read the command's field `{field}`"
        f"{said}, so its answers do not count; upgrade it, or have it obey that field and list it "
        'in "understood"'
    )
