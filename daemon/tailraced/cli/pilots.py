"""A pilot on the command line: its simulator, where its runs are kept, and its progress."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from tailrace.errors import InputError
from tailraced.cli.console import say
from tailraced.cli.events import Level, configure_logging
from tailraced.cli.flag_groups import PilotFlags
from tailraced.cli.simulators import choose_simulator
from tailraced.errors import ServiceError
from tailraced.experiment.definition import Experiment
from tailraced.offline.pilot import Pilot, as_json_lines, pilot_size
from tailraced.offline.pilot_store import PilotStore, open_store, remove_store
from tailraced.offline.tables import Table
from tailraced.text_file import check_vacant, replacing
from tailraced.worker.pool import local_pool


def take_pilot(experiment: Experiment, file: Path, flags: PilotFlags) -> Table:
    """The pilot of the experiment in `file`. Without --state, it is stored until it is whole."""
    simulator = choose_simulator(flags.simulator, flags.command, flags.scenarios)
    if flags.save_pilot:
        check_vacant(flags.save_pilot)
    size = pilot_size(experiment, flags.samples)
    if size < flags.samples:
        say(f"The pilot takes {size:,} runs of each arm, which is all that max_samples allows.")
    configure_logging(Level.WARNING)
    path, old_file = file.with_suffix(".pilot-state"), file.with_suffix(".unfinished-pilot")
    if flags.state:
        path, old_file = flags.state / "pilot", flags.state / "pilot.jsonl"
    store, whole = None, False

    def tidy() -> None:
        if store and not flags.state and (whole or not store.blocks):
            remove_store(path, old_file)

    with ExitStack() as stack:
        stack.callback(tidy)  # once the store is closed, as Windows removes no open file
        store = _opened(path, old_file, bool(flags.state), stack)
        pool = local_pool(simulator, flags.workers, flags.timeout, flags.state, say)
        pilot = Pilot(experiment, stack.enter_context(pool), store or PilotStore(), say)
        try:
            with progress_bar("Running the pilot", size * len(experiment.arms)) as advance:
                table = pilot.run(size, advance)
        except (KeyboardInterrupt, ServiceError) as stop:
            if store and store.blocks:
                say(f"The pilot's runs so far are in {path}. Run the same command to carry on.")
            if isinstance(stop, ServiceError):
                raise
            raise ServiceError("stopped before the pilot was whole") from None
        if flags.save_pilot:
            with replacing(flags.save_pilot) as saved:
                saved.writelines(as_json_lines(table, experiment.terms().outputs))
        whole = True
    return table


def _opened(path: Path, old_file: Path, required: bool, stack: ExitStack) -> PilotStore | None:
    try:
        return stack.enter_context(open_store(path, old_file))
    except OSError as error:
        cause = (
            "another pilot is using it" if isinstance(error, BlockingIOError) else error.strerror
        )
    if required:
        raise InputError(f"cannot keep the pilot in {path} ({cause}); give another --state")
    say(f"Cannot keep the pilot in {path} ({cause}). To be able to resume it, give --state DIR.")
    return None


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Give `advance(steps)`. A terminal shows a bar, and a pipe gets a line for each quarter."""

    console = Console(stderr=True)
    live = console.is_interactive
    with Progress(console=console, transient=True, disable=not live) as bar:
        task, done = bar.add_task(title, total=total), 0

        def advance(steps: int) -> None:
            nonlocal done
            done += steps
            bar.update(task, completed=done)
            if not live and 4 * done // total > 4 * (done - steps) // total:
                say(f"{title}: {done:,} of {total:,}")

        yield advance
