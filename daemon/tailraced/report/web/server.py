"""The routes of a daemon and of a worker: metrics, probes, the page and its JSON."""

import math
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from http import HTTPStatus
from urllib.parse import parse_qsl

from prometheus_client import CollectorRegistry, generate_latest

from tailraced.protocol.health import DaemonHealth, Heartbeat, WorkerHealth
from tailraced.protocol.snapshot import Snapshot
from tailraced.report import health_metrics, json_view, metrics
from tailraced.report.web.listener import Reply, json_reply, listen
from tailraced.report.web.page import document

# The page and `watch` poll once a second.
LINGER_SECONDS = 3.0


@contextmanager
def serve_http(
    source: Callable[[], Snapshot],
    host: str,
    port: int,
    health: Callable[[], DaemonHealth] = DaemonHealth,
    allowed_hosts: Collection[str] = (),
    unwatched: Callable[[], None] | None = None,
) -> Iterator[str]:
    """Serve the snapshots of `source` until the block ends. Gives the URL; port 0 picks a free one.

    `source` and `health` are called on the listener's thread. Give `unwatched` if the block ends
    with its race: it is called if no page has asked for that race.
    """
    routes, began = _DaemonRoutes(source, health), time.monotonic()
    with listen(routes.answer, host, port, allowed_hosts) as url:
        try:
            yield url
        finally:
            # `run` and `demo` exit at the decision, which whoever is watching would never see.
            # A page left open from before a restart needs a moment to find the listener, too.
            last = unwatched and any(each.result.state.ended for each in source().experiments)
            lately = time.monotonic() - max(began, routes.asked_at) < LINGER_SECONDS
            if routes.owes_an_ending() or (last and lately):
                time.sleep(LINGER_SECONDS)
            if unwatched and last and routes.asked_at < began:
                unwatched()


def serve_worker_http(
    source: Callable[[], WorkerHealth], host: str, port: int, allowed_hosts: Collection[str] = ()
) -> AbstractContextManager[str]:
    """Serve a worker's metrics and probes until the block ends."""
    collectors = health_metrics.worker_registry(source)

    def answer(path: str, _: str) -> Reply:
        health = source()
        found = _monitoring(path, collectors, health.heartbeat, health.problem)
        return found or _no_route("/metrics, /healthz or /readyz")

    return listen(answer, host, port, allowed_hosts)


class _DaemonRoutes:
    def __init__(self, source: Callable[[], Snapshot], health: Callable[[], DaemonHealth]) -> None:
        self._source, self._health = source, health
        self._followed: tuple[str | None, float] = None, 0.0
        self.asked_at = -math.inf
        self._collectors = metrics.registry(source)
        self._collectors.register(health_metrics.DaemonCollector(health))

    def answer(self, path: str, query: str) -> Reply:
        if path == "/":
            return Reply(document(), "text/html; charset=utf-8")
        if path.startswith("/api/"):
            self.asked_at = time.monotonic()
        if path == "/api/experiments":
            return json_reply(json_view.overview(self._source()))
        # A name is any text, ".." included, which no path segment could carry.
        if path == "/api/experiment":
            return self._experiment(dict(parse_qsl(query)))
        problem = None
        if path == "/readyz" and not (snapshot := self._source()).ready:
            problem = snapshot.problem or "starting"
        return _monitoring(path, self._collectors, self._health().heartbeat, problem) or _no_route(
            "/, /metrics, /healthz, /readyz, /api/experiments or /api/experiment?name=NAME"
        )

    def owes_an_ending(self) -> bool:
        """Whether an experiment that was just being followed has ended since."""
        name, when = self._followed
        if name is None or time.monotonic() - when > 2 * LINGER_SECONDS:
            return False
        return any(e.name == name and e.result.state.ended for e in self._source().experiments)

    def _experiment(self, query: dict[str, str]) -> Reply:
        name, history = query.get("name"), query.get("history", "false")
        if name is None or history not in ("true", "false"):
            error = "give ?name=NAME, and optionally &history=true"
            return json_reply({"error": error}, HTTPStatus.BAD_REQUEST)
        for experiment in self._source().experiments:
            if experiment.name == name:
                if not experiment.result.state.ended:
                    self._followed = name, time.monotonic()
                return json_reply(json_view.detail(experiment, history=history == "true"))
        error = f"this daemon holds no experiment {name!r}"
        return json_reply({"error": error}, HTTPStatus.NOT_FOUND)


def _monitoring(
    path: str, collectors: CollectorRegistry, heartbeat: Heartbeat, problem: str | None
) -> Reply | None:
    if path == "/metrics":
        return Reply(generate_latest(collectors), "text/plain; version=0.0.4; charset=utf-8")
    if path == "/healthz":
        return _probe("ok", "stalled", heartbeat.stall)
    if path == "/readyz":
        return _probe("ready", "not ready", heartbeat.stall or problem)
    return None


def _probe(good: str, bad: str, problem: str | None) -> Reply:
    if problem is None:
        return Reply(f"{good}\n".encode())
    text = f"{bad}: {problem}\n".encode(errors="replace")
    return Reply(text, status=HTTPStatus.SERVICE_UNAVAILABLE)


def _no_route(routes: str) -> Reply:
    return json_reply({"error": f"no such route; try {routes}"}, HTTPStatus.NOT_FOUND)
