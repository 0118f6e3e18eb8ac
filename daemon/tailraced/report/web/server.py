"""The read-only HTTP listener: metrics, probes, the page and its JSON."""

import json
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

import structlog
from prometheus_client import generate_latest

from tailrace.errors import InputError
from tailraced.protocol.snapshot import Snapshot
from tailraced.report import json_view, metrics
from tailraced.report.web.page import document

log = structlog.get_logger()

# The page and `watch` poll once a second.
LINGER_SECONDS = 3.0


@contextmanager
def serve_http(source: Callable[[], Snapshot], host: str, port: int) -> Iterator[str]:
    """Serve the snapshots of `source` until the block ends. Gives the URL; port 0 picks a free one.

    `source` is called on the listener's threads.
    """
    host = host.strip("[]")
    shown = f"[{host}]" if ":" in host else host
    try:
        server = _Server(source, host, port)
    except (OSError, OverflowError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot listen on {shown}:{port} ({cause}); give another address with --listen"
        ) from error
    thread = threading.Thread(target=server.serve_forever, args=(0.05,), name="http", daemon=True)
    with server:
        thread.start()
        try:
            yield f"http://{shown}:{server.server_address[1]}"
        finally:
            # `run` and `demo` exit at the decision, which whoever is watching would never see.
            if server.owes_an_ending():
                time.sleep(LINGER_SECONDS)
            server.shutdown()
            thread.join()


class _Reply(NamedTuple):
    body: bytes
    kind: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK


class _Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, source: Callable[[], Snapshot], host: str, port: int) -> None:
        self._source = source
        self._followed: tuple[str | None, float] = None, 0.0
        self._registry = metrics.registry(source)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)

    def answer(self, target: str) -> _Reply:
        path, _, query = target.partition("?")
        if path == "/":
            return _Reply(document(), "text/html; charset=utf-8")
        if path == "/metrics":
            return _Reply(
                generate_latest(self._registry), "text/plain; version=0.0.4; charset=utf-8"
            )
        if path == "/healthz":
            return _Reply(b"ok\n")
        if path == "/readyz":
            return self._readiness()
        if path == "/api/experiments":
            return _json(json_view.overview(self._source()))
        # A name is any text, ".." included, which no path segment could carry.
        if path == "/api/experiment":
            return self._experiment(dict(parse_qsl(query)))
        routes = "/, /metrics, /healthz, /readyz, /api/experiments or /api/experiment?name=NAME"
        return _json({"error": f"no such route; try {routes}"}, HTTPStatus.NOT_FOUND)

    def owes_an_ending(self) -> bool:
        """Whether an experiment that was just being followed has ended since."""
        name, when = self._followed
        if name is None or time.monotonic() - when > 2 * LINGER_SECONDS:
            return False
        return any(e.name == name and e.result.state.ended for e in self._source().experiments)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a closed tab is no error
            log.exception("http request failed")

    def _readiness(self) -> _Reply:
        snapshot = self._source()
        if snapshot.ready:
            return _Reply(b"ready\n")
        cause = f"not ready: {snapshot.problem or 'starting'}\n"
        return _Reply(cause.encode(errors="replace"), status=HTTPStatus.SERVICE_UNAVAILABLE)

    def _experiment(self, query: dict[str, str]) -> _Reply:
        name, history = query.get("name"), query.get("history", "false")
        if name is None or history not in ("true", "false"):
            error = "give ?name=NAME, and optionally &history=true"
            return _json({"error": error}, HTTPStatus.BAD_REQUEST)
        for experiment in self._source().experiments:
            if experiment.name == name:
                if not experiment.result.state.ended:
                    self._followed = name, time.monotonic()
                return _json(json_view.detail(experiment, history=history == "true"))
        return _json({"error": f"this daemon holds no experiment {name!r}"}, HTTPStatus.NOT_FOUND)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30  # frees the thread of a client that goes silent

    def do_GET(self) -> None:
        try:
            reply = self.server.answer(self.path)
        except Exception:
            log.exception("http request failed", path=self.path)
            reply = _json({"error": "see the daemon's log"}, HTTPStatus.INTERNAL_SERVER_ERROR)
        self.send_response(reply.status)
        self.send_header("Content-Type", reply.kind)
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(reply.body)

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "tailrace"

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and probes would drown the log."""


def _json(body: json_view.Json, status: HTTPStatus = HTTPStatus.OK) -> _Reply:
    text = json.dumps(body, allow_nan=False, separators=(",", ":"))
    return _Reply(text.encode(), "application/json", status)
