"""Give each column of a table its role, from the flags, its name and its first cells."""

from collections import Counter
from dataclasses import dataclass

from tailrace.errors import InputError
from tailraced.experiment.cells import is_missing, is_number
from tailraced.offline.tables import meanings
from tailraced.offline.tables.grid import Notes
from tailraced.offline.tables.header import Header
from tailraced.offline.tables.labels import ArmNames
from tailraced.offline.tables.layout import ASK_FOR_COLUMNS, Condition, Layout, flag, listed

Conditions = list[tuple[int, Condition]]


@dataclass(frozen=True)
class Roles:
    """Columns by their index."""

    arms: list[int]
    """Those that together name a row's arm."""
    values: list[int]
    wide: list[str]
    """The arm of each column of values, if each is one."""
    where: Conditions
    failed: Conditions
    statuses: dict[int, str]
    """Those that tell failed runs from others, each with its kind."""
    scenario: int | None
    """The one that --scenario names, or else that holds seeds or scenarios by its name."""
    run: int | None
    """The one that --replication names, or else that numbers replications by its name."""
    unused: dict[int, str]
    """The names of those that no flag has spoken of."""
    row_labels: list[int]
    """Those in which a word such as "total" marks a summary."""

    @property
    def labels(self) -> list[int]:
        """Every column that is read as text."""
        conditions = [column for column, _ in (*self.where, *self.failed)]
        ids = [column for column in (self.scenario, self.run) if column is not None]
        return sorted({*self.arms, *conditions, *ids, *self.statuses, *self.row_labels})


def assign_roles(
    header: Header, layout: Layout, names: ArmNames, own_arm: bool, notes: Notes
) -> Roles:
    """The roles. `own_arm` says that the file is an arm, so that it needs no column of arms."""
    where = [(header.column(each.column), each) for each in layout.where]
    failed = [(header.column(each.column), each) for each in layout.failed]
    scenario = None if layout.scenario is None else header.column(layout.scenario)
    run = None if layout.replication is None else header.column(layout.replication)
    ignored = {header.column(name) for name in layout.ignore}
    weight = [] if layout.weight is None else [header.column(layout.weight)]
    arms, wide, ignored = [], [], ignored | set(weight)
    if header.long:
        arms = [header.column(name) for name in layout.arm or (() if layout.value else ("arm",))]
        values = [header.column(name) for name in layout.value or ("value",)]
    else:
        taken = {scenario, run, *ignored, *header.grid.repeated, *dict(where), *dict(failed)}
        values = _value_columns(header, taken, None if own_arm else layout, names, notes)
        if not own_arm:
            wide = [str(names.match(header.names[column])) for column in values]
            _check_wide(header, values, wide, layout)
        elif len(values) != 1:
            columns = listed(header.names[column] for column in values)
            raise InputError(f"has the columns {columns}; name that of the values with --value")
    used = Counter([*arms, *values, *weight, *{scenario, run} - {None}])
    if twice := [name for column, name in enumerate(header.names) if used[column] > 1]:
        raise InputError(f"has column {twice[0]!r} named twice by the flags; name one for each")
    _note_header(header, notes)
    if not layout.value and (field := header.grid.aliases.get("value")):
        notes.add(f"The values are those of {field!r}. For others, give --arm and --value.")

    # Where --where picks values of a column, the user has said what the column means.
    settled = {*arms, *values, scenario, run, *ignored, *(c for c, each in where if each.equal)}
    kinds = {c: meanings.key(name) for c, name in enumerate(header.names) if c not in settled}
    if header.long and not header.own:
        kinds = {column: meanings.unnamed_kind(header.cells(column)) for column in kinds}

    def called(*known: frozenset[str]) -> list[int]:
        return [column for words in known for column, kind in kinds.items() if kind in words]

    statuses = called(meanings.SUCCESSES) or called(meanings.FAILURE_COLUMNS)
    statuses = [c for c in statuses if not meanings.is_measurement(kinds[c], header.cells(c))]
    picked = {meanings.key(header.names[column]) for column, each in where if each.equal}
    statuses = [] if failed or picked & meanings.SUCCESSES else statuses
    numbering = [c for c in kinds if meanings.labels_rows(header.names[c], header.cells(c))]
    per_row = set(kinds) - header.grid.repeated
    ids = (c for c in called(meanings.SEEDS, meanings.SCENARIOS) if c in per_row)
    runs = (c for c in called(meanings.RUNS) if c in per_row and (not wide or c in numbering))
    first = [0] if 0 not in (*arms, *ignored) and (wide or not header.names[0]) else []
    return Roles(
        arms,
        values + weight,
        wide,
        where,
        failed,
        {column: kinds[column] for column in statuses},
        scenario=next(ids, None) if scenario is None else scenario,
        run=next(runs, None) if run is None else run,
        unused={c: header.names[c] or str(c + 1) for c in kinds if c not in dict(failed)},
        row_labels=sorted({*first, *numbering[:1]} - set(values)),
    )


def _value_columns(
    header: Header, taken: set[int | None], layout: Layout | None, names: ArmNames, notes: Notes
) -> list[int]:
    """The columns that hold samples, when no flag names them. Without a layout, of one arm."""
    values, others = [], 0
    for column, name in enumerate(header.names):
        if column in taken:
            continue
        cells = header.cells(column)
        if not name:
            if any(cell != "" for cell in cells):
                notes.add(f"Skipped column {column + 1}, which has no name.")
        elif layout and layout.only:
            values += [column] if names.match(name) else []
            others += not names.match(name)
        elif len(header.names) > 1 and meanings.labels_rows(name, cells):
            notes.add(f"Skipped column {name!r}, which labels the rows and is no arm.")
        elif meanings.key(name) not in meanings.FAILURE_COLUMNS or _is_measured(header, column):
            values.append(column)
        else:
            notes.add(f"Column {name!r} is no arm: it was read as saying which rows failed.")
    if others:
        notes.add(f"Skipped {others} other column(s).")
    return values


def _is_measured(header: Header, column: int) -> bool:
    """Whether a column with a name such as "error" or "result" holds samples all the same."""
    cells = [cell for cell in header.cells(column) if not is_missing(cell)]
    if not cells or not all(map(is_number, cells)):
        return False
    named = [index for index, name in enumerate(header.names) if name]
    all_flags = all(meanings.is_flag(c) for i in named for c in header.cells(i) if is_number(c))
    kind = meanings.key(header.names[column])
    return len(named) < 3 or all_flags or meanings.is_measurement(kind, cells)


def _check_wide(header: Header, values: list[int], arms: list[str], layout: Layout) -> None:
    if twice := [arm for arm, times in Counter(arms).items() if times > 1]:
        raise InputError(
            f"has two columns named {twice[0]!r}; rename one, or give --header-rows if the header "
            "has several rows"
        )
    if lacking := [arm for arm in layout.only if arm not in arms]:
        raise InputError(f"has no column {lacking[0]!r}; if it is long, give --arm and --value")
    for arm, cells in zip(arms, map(header.cells, values), strict=True):
        filled = [cell for cell in cells if not is_missing(cell)]
        if filled and not any(map(meanings.is_outcome, filled)):
            raise InputError(
                f"column {arm!r} holds no numbers; {ASK_FOR_COLUMNS}, or leave it out with "
                f"{flag('--ignore', arm)}; the columns are {listed(header.names)}"
            )


def unit_in(header: Header, column: int) -> str | None:
    """The unit that the header gives a column."""
    below = header.own[-1][1] if len(header.own) > 1 else []
    place = column - (len(header.names) - len(header.own[0][1])) if header.own else column
    return meanings.unit_of(header.names[column], below[place] if 0 <= place < len(below) else "")


def check_units(units: dict[str, str | None]) -> None:
    """Refuse arms whose units differ."""
    if len(known := list(dict.fromkeys(filter(None, units.values())))) > 1:
        arm_of = {unit: arm for arm, unit in reversed(units.items())}
        two = " and ".join(f"{arm_of[unit]!r} in {unit}" for unit in known[:2])
        raise InputError(f"has {two}; convert them to one unit, or choose arms with --only")


def _note_header(header: Header, notes: Notes) -> None:
    if header.above:
        notes.skip("above the header", header.above[0][0], len(header.above))
    if len(header.own) > 1:
        notes.skip("of the header below its names", header.own[1][0], len(header.own) - 1)
    if header.long or header.single:
        return
    if not header.own:
        notes.add("There is no header, so the columns are named by their numbers.")
    elif header.above and [c != "" for c in header.above[-1][1]] == [n != "" for n in header.names]:
        rows = len(header.above) + len(header.own)
        notes.add(
            f"The names were taken from line {header.own[0][0]}. If they are on line "
            f"{header.above[-1][0]}, give --header-rows {rows}."
        )
