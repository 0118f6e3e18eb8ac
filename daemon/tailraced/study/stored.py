"""A study: a race's result, and the folder that holds its runs."""

import os
from contextlib import closing
from copy import deepcopy
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console

from tailrace import lazy
from tailrace.race.results import Result
from tailraced.admin import control, saved
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report import json_view, terminal
from tailraced.report.web.report import write_report
from tailraced.study import frames, table
from tailraced.transport.opening import open_log

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tailraced.study import plot as plotting
else:
    plotting = lazy.module("tailraced.study.plot")


class Study:
    """Where a race stood when `run` or `load` gave it. Print it, or show it in a notebook.

    Attributes:
        folder: Holds the runs. Give it to `run` as `state` to carry on with them.

    Example:
        >>> study = load("shop-state")
        >>> study.result.winner, study.best_params
        ('servers=4', {'servers': 4})
    """

    def __init__(self, snapshot: ExperimentSnapshot, folder: Path) -> None:
        self._snapshot = snapshot
        self.folder = folder

    @property
    def result(self) -> Result:
        """The library's `Result`: state, winner, intervals, `gap_bound` and the rest."""
        return self._snapshot.result

    @property
    def params(self) -> dict[str, dict[str, Any]]:
        """Each arm's params, by its name."""
        return {arm: deepcopy(dict(params)) for arm, params in self._snapshot.params.items()}

    @property
    def best_params(self) -> dict[str, Any] | None:
        """The winner's params. None unless the race is decided, as a leader is not a winner."""
        return None if self.result.winner is None else self.params[self.result.winner]

    def to_frame(self) -> Any:
        """A pandas frame with a row for each arm: its name, params, risk, interval and status.

        The columns are `arm`, the params, `estimate`, `lower`, `upper`, `samples`, `evidence`,
        `threshold`, `cap`, `floor`, `worst`, `status`, `could_be_best` and `charged`. A constraint
        adds `OUTPUT_estimate`, `_lower`, `_upper` and `_met`, and a named output `mean_OUTPUT`.
        A baseline adds `passed`, and `difference_` and `ratio_` with `estimate`, `lower` and
        `upper`. A precision adds `precise`.

        A paired race for the best arm adds `vs_leader`, the arm's risk less the leader's on the
        `vs_leader_runs` scenarios that they share. Compare arms by that, or sort them by
        `vs_leader_rank`. `vs_leader_rough_lower` and `vs_leader_rough_upper` are approximate, and
        NaN while the tail has too few runs.

        Raises:
            InputError: pandas is not installed.

        Example:
            >>> study.to_frame().pivot(index="servers", columns="policy", values="estimate")
        """
        return frames.arms_frame(self._snapshot)

    def samples(self) -> Any:
        """A pandas frame with a row for each run that the result rests on.

        Its columns are `arm`, the params, `index` (the run's place in its arm's stream), `value`,
        `failed`, `scenario` if the race is paired, `weight` if it is weighted, each named output,
        and the columns of the scenarios that have one value for each. A name of yours that is
        also one of these gets `param_`, `output_` or `input_` in front.

        In a pooled race, `value` is the mean of the run's values and `size` is their number. The
        values themselves are not kept, so the pooled risk cannot be worked out from this frame.

        Raises:
            InputError: pandas is not installed, or the folder is gone.

        Example:
            >>> study.samples().groupby("arm")["value"].max()
        """
        with closing(open_log(self.folder)) as log:
            listing = control.find(log, self._snapshot.name, self._snapshot.run)
            samples = saved.read_samples(log, listing)
        return frames.runs_frame(self._snapshot, samples)

    def plot(self) -> "Figure":
        """A Matplotlib figure of the best arms' intervals, differences from the leader, and tails.

        Raises:
            InputError: Matplotlib is not installed.

        Example:
            >>> study.plot().savefig("shop.png")
        """
        lazy.load("matplotlib", extra="plot")
        return plotting.draw(self._snapshot)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Save the race's page as one HTML file, which needs no server and no network.

        Args:
            path: The file. One that exists is replaced.

        Raises:
            InputError: The file cannot be written.

        Example:
            >>> study.report("shop.html")
        """
        write_report(self._snapshot, Path(path))

    def __repr__(self) -> str:
        text = StringIO()
        # The terminal's picture drops rows until it fits, so give it the room of a notebook.
        console = Console(
            file=text, width=100, height=2 * table.MAX_ROWS, color_system=None, force_jupyter=False
        )
        console.print(terminal.draw_race(json_view.detail(self._snapshot), final=True))
        return "\n".join(line.rstrip() for line in text.getvalue().splitlines())

    def _repr_html_(self) -> str:
        return table.as_html(json_view.detail(self._snapshot))


def load(state: str | os.PathLike[str]) -> Study:
    """Open the study in a state folder, without running or changing anything.

    Args:
        state: A folder written by `run` or by `tailrace run --state`. Its race may have ended,
            have been interrupted, or be under way in another process.

    Returns:
        The study as of its latest checkpoint, under the terms that it last ran with.

    Raises:
        InputError: The folder holds no study.
        tailraced.errors.ServiceError: Its log is damaged.

    Example:
        >>> load("shop-state").to_frame()
    """
    folder = Path(state).absolute()
    return Study(saved.saved_snapshot(folder), folder)
