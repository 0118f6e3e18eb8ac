"""Tell a simulator whose runs depend on other runs from one that is merely not reproducible.

Now and then a process makes a few of its runs again. If one comes out differently, recent runs are
made in two new processes, in reverse order and in a folder of their own. A simulator that is not
reproducible disagrees with itself there too. One that leaks gives the same values in both, and
others than it gave here.

This file is also what those two processes run.
"""

import os
import shutil
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailrace import lazy
from tailrace.errors import InputError
from tailrace.samples.batch import Batch
from tailrace.samples.kinds import unweighted
from tailraced.child_process import ChildProcess, Closed, connect
from tailraced.protocol.messages import Fatal
from tailraced.worker.simulators.kinds import Program, Simulator
from tailraced.worker.simulators.outputs import Row, gather, read_row, read_rows
from tailraced.worker.simulators.runs import LOADING_SECONDS, Block, Model

# A process checks after 4, 32, 256 and 2,048 calls, and then every 2,048, with one repeat and one
# more for every 32 calls, up to 8. That is 11 more calls in the first 256, and 0.4% in the end.
FIRST_CHECK, GROWTH, LONGEST_GAP, CALLS_PER_REPEAT, MOST_REPEATS = 4, 8, 2048, 32, 8
# Without a leak, the three values of a run are alike in law. So where one stands out, it is ours
# with chance 1/3, and this many times in a row with chance under 1 in 59,000.
PROOF = 10
FEWEST_COMPARED, MOST_COMPARED = 32, 128
# Less, relatively, is taken for rounding, as when a solver starts from its last solution.
NEGLIGIBLE = 1e-4
# After a simulator has proved not to be reproducible, the next check waits this many times as long.
_REPRIEVE = 1000
# Above the seeds of every race and pilot.
_SPARE_SEEDS = 2**54
_MOST_ENTRIES, _DEEPEST, _LARGEST_COPY = 20_000, 3, 2**26

_Values = NDArray[np.float64]


class _Call(NamedTuple):
    block: Block
    position: int | None
    """None for a whole block that one call made."""
    made: Row | Batch

    def values(self) -> _Values:
        """What the decision reads of it."""
        made, block = self.made, self.block
        batch = made if isinstance(made, Batch) else gather([made], block.pooled)
        return unweighted(pooled=block.pooled).numbers(batch.table(block.needs)).ravel()


class LeakCheck:
    """Watches the calls of one process. `working` is called before each step that may be long."""

    def __init__(self, simulator: Simulator, model: Model, working: Callable[[], None]) -> None:
        self._simulator, self._model, self._working = simulator, model, working
        self._recent: deque[_Call] = deque(maxlen=MOST_COMPARED)
        self._calls, self._due, self._started = 0, FIRST_CHECK, time.time()
        self._suspect = False
        self._finding: Fatal | None = None

    def after(self, block: Block, position: int | None, made: Row | Batch) -> Fatal | None:
        """Note a call that succeeded. Gives the error if runs have been shown to leak."""
        if not block.racing:
            return None
        external = isinstance(self._simulator, Program)
        # Later runs of an unpaired block go on from the generator of the first.
        if not position or block.paired or external:
            self._recent.append(_Call(block, position, made))
        self._calls += 1
        if self._finding or self._calls < self._due or not self._recent:
            return self._finding
        self._due = self._calls + min((GROWTH - 1) * self._calls, LONGEST_GAP)
        finding = self._check()
        # A function's state lasts as long as its process. A program may be mended meanwhile.
        self._finding = None if external else finding
        return finding

    def _check(self) -> Fatal | None:
        # Distinct values first, as a typical run of a model that is mostly 0 shows nothing.
        distinct = {call.values().tobytes(): call for call in self._recent}
        count = min(1 + self._calls // CALLS_PER_REPEAT, MOST_REPEATS)
        chosen = list(distinct.values())[-count:]
        pairs = [(call, again) for call in chosen if (again := self._here(*call[:2]))]
        if not (self._suspect or any(_differ(a.values(), b.values()) for a, b in pairs)):
            return None
        earlier, now = list(self._recent), [again for _, again in pairs]
        changed = _changed_since(Path.cwd(), self._started)
        # A few runs are enough to let off most simulators that are not reproducible.
        if not self._suspect and self._differences(earlier[-2:], changed) is None:
            self._due = _REPRIEVE * self._calls
            return None
        wanted = min(max(FEWEST_COMPARED, self._calls), MOST_COMPARED) - len(earlier)
        block, position, _ = earlier[-1]
        for spare in range(max(wanted, MOST_REPEATS)):
            other = block._replace(seed=_SPARE_SEEDS + block.seed + spare)
            now += filter(None, [self._here(other, position and 0)])
        if (differing := self._differences(earlier + now, changed)) is None:
            self._due = _REPRIEVE * self._calls
            return None
        # If only earlier runs differ, the program or its data has been edited since.
        if sum(differing) >= PROOF and any(differing[len(earlier) :]):
            self._due = 0
            return _finding(self._simulator, sum(differing), len(differing), changed)
        self._suspect = any(differing) and self._calls < LONGEST_GAP
        if self._suspect:
            self._due = min(self._due, 2 * self._calls + FEWEST_COMPARED)
        self._recent.clear()
        return None

    def _here(self, block: Block, position: int | None) -> _Call | None:
        self._working()
        return _make(self._model, block, position)

    def _differences(self, calls: Sequence[_Call], changed: set[Path]) -> list[bool] | None:
        """Which calls give other values apart. None if they do not repeat, or fail, there."""
        try:
            first = list(self._apart(calls[::-1], changed))
            with closing(self._apart(calls[::-1], changed)) as second:
                if not all(map(np.array_equal, first, second)):
                    return None
        except (Closed, OSError):
            return None
        each = zip(calls, reversed(first), strict=True)
        return [_differ(call.values(), apart) for call, apart in each]

    def _apart(self, calls: Sequence[_Call], changed: set[Path]) -> Generator[_Values, None, None]:
        """The values of calls in a new process, which sees none of the `changed` files."""
        with (
            tempfile.TemporaryDirectory(prefix="tailrace-", ignore_cleanup_errors=True) as folder,
            closing(ChildProcess(__name__)) as child,
        ):
            if changed:
                _mirror(Path.cwd(), Path(folder), changed)
            (channel,), late = child.channels, time.monotonic() + LOADING_SECONDS
            channel.send((sys.path, folder if changed else None))
            channel.send(self._simulator)
            while time.monotonic() < late and not channel.poll(0.2):
                self._working()
            channel.receive()
            for call in calls:
                self._working()
                channel.send(call[:2])
                yield channel.receive()


def _make(model: Model, block: Block, position: int | None) -> _Call | None:
    """None if it fails."""
    try:
        answer = model(block, position or 0).make(position or 0)
        if position is not None:
            return _Call(block, position, read_row(answer, block))
        rows = [read_row(each, block) for each in read_rows(answer, block.size, block.pooled)]
        return _Call(block, None, gather(rows, block.pooled))
    except (Exception, SystemExit):
        return None


def _differ(one: _Values, other: _Values) -> bool:
    return not np.allclose(one, other, rtol=NEGLIGIBLE, atol=0)


def _changed_since(folder: Path, moment: float) -> set[Path]:
    """The files and folders that have been written to, of those near the top of `folder`."""
    changed, levels = set(), ("/".join("*" * depth) for depth in range(1, _DEEPEST + 1))
    for path in islice(chain([folder], *map(folder.glob, levels)), _MOST_ENTRIES):
        with suppress(OSError):
            if path.stat().st_mtime >= moment and "__pycache__" not in path.parts:
                changed.add(path)
    return changed


def _mirror(folder: Path, copy: Path, changed: set[Path]) -> None:
    """Fill `copy` with links to all that is in `folder`, but for the `changed` files."""
    touched = changed | {parent for path in changed for parent in path.parents}
    for path in folder.iterdir():
        if path not in touched:
            _link(path, copy / path.name)
        elif path.is_dir():
            (copy / path.name).mkdir()
            _mirror(path, copy / path.name, changed)


def _link(path: Path, link: Path) -> None:
    """On Windows a symbolic link takes a privilege, so a folder gets a junction, a file a copy."""
    if sys.platform != "win32":
        link.symlink_to(path)
    elif path.is_dir():
        try:
            lazy.load("_winapi").CreateJunction(str(path), str(link))
        except OSError:  # not every file system has them
            link.mkdir(exist_ok=True)
            _mirror(path, link, set())
    elif path.stat().st_size > _LARGEST_COPY:
        link.hardlink_to(path)
    else:
        shutil.copy(path, link)


def _finding(simulator: Simulator, differing: int, compared: int, changed: set[Path]) -> Fatal:
    here = Path.cwd()
    names = [str(path.relative_to(here)) for path in changed if path.is_file()]
    names.sort(key=lambda name: (name.count(os.sep), name))
    causes = []
    if not isinstance(simulator, Program):
        causes.append(
            "Look for state that outlives a call, such as a global list, a mutable default or a "
            "generator made on import, and make it inside the function."
        )
    if changed or not causes:
        lately = f" (written lately: {', '.join(names[:5]):.300})" if names else ""
        causes.append(
            f"All runs share the folder {here!s:.300}{lately}. If a run reads a file that it "
            "writes, give each run a file or a temporary folder of its own."
        )
    return Fatal(
        f"The simulator's runs depend on earlier ones, or on those beside them: {differing} of "
        f"{compared} gave other values when made apart, where they repeat exactly. No verdict can "
        f"rest on such runs. {' '.join(causes)}"
    )


def _serve() -> None:
    """Make the calls that are sent, until one fails."""
    (channel,) = connect()
    sys.path[:], folder = channel.receive()
    model = channel.receive().load()
    if folder:
        os.chdir(folder)
    channel.send(None)
    while call := _make(model, *channel.receive()):
        channel.send(call.values())


if __name__ == "__main__":
    with suppress(Closed, InputError):
        _serve()
