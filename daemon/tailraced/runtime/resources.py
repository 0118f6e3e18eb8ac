"""What an engine takes from its machine: cores, a solver and a port."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from typing import TYPE_CHECKING

from tailrace import lazy
from tailrace.errors import InputError
from tailraced.protocol.health import DaemonHealth, WorkerHealth
from tailraced.protocol.snapshot import Snapshot
from tailraced.race.solver import Solver
from tailraced.race.solver.messages import Loading
from tailraced.race.solver.supervised import SupervisedSolver
from tailraced.worker.environment import cores as cores

if TYPE_CHECKING:
    from tailraced.report.web import server
else:
    server = lazy.module("tailraced.report.web.server")

ALLOWED_HOSTS_VARIABLE = "TAILRACE_ALLOWED_HOSTS"
# Two, so that one long checkpoint holds up no other race. Past eight the reader is the limit.
FEWEST_SOLVER_THREADS, MOST_SOLVER_THREADS = 2, 8


@contextmanager
def solving(on_compiling: Callable[[], None], *, warm_up: bool = True) -> Iterator[Solver]:
    """A solver. Any thread may call `on_compiling`, when the solver starts to compile.

    With `warm_up`, every kernel is ready first. Without, this does not wait.
    """
    size = max(FEWEST_SOLVER_THREADS, min(MOST_SOLVER_THREADS, cores()))
    on_demand = Loading.ON_TWO_CORES if cores() > 1 else Loading.ON_DEMAND
    loading = Loading.ALL if warm_up else on_demand
    with closing(SupervisedSolver(size, on_compiling, loading)) as solver:
        if warm_up:
            solver.wait_until_loaded()
        yield solver


def listening(
    address: str,
    source: Callable[[], Snapshot],
    health: Callable[[], DaemonHealth] = DaemonHealth,
    unwatched: Callable[[], None] | None = None,
) -> AbstractContextManager[str]:
    """Serve the page, metrics and probes on `address` while the block lasts, and give the URL."""
    return server.serve_http(source, *_host_and_port(address), health, _allowed_hosts(), unwatched)


def listening_as_worker(
    address: str, source: Callable[[], WorkerHealth]
) -> AbstractContextManager[str]:
    """Serve a worker's metrics and probes on `address` while the block lasts, and give the URL."""
    return server.serve_worker_http(source, *_host_and_port(address), _allowed_hosts())


def _host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not port.isdecimal():
        raise InputError(f"--listen is {address!r}; give HOST:PORT, such as 127.0.0.1:9464")
    return host or "127.0.0.1", int(port)


def _allowed_hosts() -> list[str]:
    return os.environ.get(ALLOWED_HOSTS_VARIABLE, "").replace(",", " ").split()
