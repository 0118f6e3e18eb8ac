"""What the user says about a table, and how names in it are matched."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from tailrace.errors import InputError, require_choice
from tailraced import shell
from tailraced.experiment.cells import Cell, read_number


@dataclass(frozen=True)
class Condition:
    """COLUMN=VALUE or COLUMN!=VALUE."""

    column: str
    value: str
    equal: bool = True

    @classmethod
    def parse(cls, flag: str, text: str) -> Self:
        """The condition that a flag spells."""
        column, sign, value = text.partition("=")
        equal, column = not column.endswith("!"), column.removesuffix("!").strip()
        if not sign or not column or column[-1] in "<>":
            raise InputError(f"{flag} is {text!r:.60}; give COLUMN=VALUE or COLUMN!=VALUE")
        return cls(column, value.removeprefix("=").strip(), equal)

    def names(self, label: str) -> bool:
        """Whether a cell is the value: in any case, in quotes or not, or as the same number."""
        if fold(unquoted(label)) == fold(unquoted(self.value)):
            return True
        number = read_number(self.value, ".")
        exact = number is not None and abs(number) < 2**53
        return exact and number == read_number(label, ".")

    def __str__(self) -> str:
        return f"{self.column}{'=' if self.equal else '!='}{self.value}"


@dataclass(frozen=True)
class Layout:
    """The flags of the same names. Whatever is left out is detected."""

    arm: tuple[str, ...] = ()
    """The columns of a long table that together name an arm."""
    value: tuple[str, ...] = ()
    """Its column of values, or one for each output. With neither, each column is an arm."""
    only: tuple[str, ...] = ()
    """The arms to read; all of them when empty."""
    where: tuple[Condition, ...] = ()
    failed: tuple[Condition, ...] = ()
    charges: tuple[float, ...] = ()
    """What a failed run counts as in each output, as `Experiment.charges`."""
    weight: str | None = None
    """The column of --weighted-by, which is read as every arm's last output."""
    scenario: str | None = None
    replication: str | None = None
    summed: bool = False
    """Whether a replication's rows are added up, as by --sum-by, and not pooled."""
    total_runs: int | None = None
    missing: str | None = None
    paired: bool = False
    """Whether rows are paired by position, if no column pairs them."""
    ignore: tuple[str, ...] = ()
    header_rows: int | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.arm and not self.value:
            raise InputError(APART)
        if self.decimal is not None:
            require_choice("--decimal", self.decimal, (".", ","))


APART = "--arm and --value go together; give both, or neither if each column is an arm"
SUMMARY = "is a summary, on which no error bound can rest"
EXPORT_RUNS = "export a row for each run or request, or pick a figure of each run with --where"
ASK_FOR_COLUMNS = "name the columns with --arm and --value, or the arms with --only"


def flag(name: str, value: str) -> str:
    """A flag as it can be typed in a shell."""
    return f"{name} {shell.quote(value)}"


def fold(name: Cell) -> str:
    """`name` without the differences that people overlook: case, spacing, composed accents."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def unquoted(label: str) -> str:
    """A label without the quotes that NetLogo leaves around text."""
    return label[1:-1] if len(label) > 1 and label[0] == label[-1] == '"' else label


def columns_named(cells: Sequence[Cell], name: str) -> list[int]:
    """The columns with this name: exactly, else in any case, else after a comment sign."""
    if exact := [index for index, cell in enumerate(cells) if cell == name]:
        return exact
    folded, wanted = [fold(cell) for cell in cells], fold(name)
    return [index for index, cell in enumerate(folded) if cell == wanted] or [
        index for index, cell in enumerate(folded) if cell in (f"# {wanted}", f"#{wanted}")
    ]


def tally(counts: Counter[str]) -> str:
    """How many of something each arm has, for a message."""
    each = ", ".join(f"{count:,} of {arm!r}" for arm, count in counts.most_common(5))
    return each + ", ..." * (len(counts) > 5)


def listed(names: Iterable[str], most: int = 20) -> str:
    """Some names, for a message."""
    every = list(names)
    shown = ", ".join(f"{name!r:.40}" for name in every[:most]) or "none"
    return shown + (", ..." if len(every) > most else "")
