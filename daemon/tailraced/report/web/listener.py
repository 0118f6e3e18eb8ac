"""A read-only HTTP listener on Tornado, with a check of `Host` and a bound on its connections."""

import asyncio
import errno
import ipaddress
import json
import logging
import socket
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any, NamedTuple

import structlog
from tornado import httputil, netutil, web
from tornado.httpserver import HTTPServer
from tornado.iostream import IOStream

from tailrace.errors import InputError
from tailraced.errors import ServiceError

# A browser opens six. Past the bound the oldest is closed, so that a probe always gets in.
MAX_CONNECTIONS = 64
REQUEST_SECONDS = 30
MAX_REQUEST_BYTES = 64 * 1024

logger = structlog.get_logger()
logging.getLogger("tornado").addHandler(logging.NullHandler())  # a bad request is no news


class Reply(NamedTuple):
    """The answer to a request."""

    body: bytes
    kind: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK


Routes = Callable[[str, str], Reply]
"""From a path and a query to the reply. It is called on the listener's thread."""


def json_reply(body: object, status: HTTPStatus = HTTPStatus.OK) -> Reply:
    """A reply in JSON."""
    text = json.dumps(body, allow_nan=False, separators=(",", ":"))
    return Reply(text.encode(), "application/json", status)


@contextmanager
def listen(routes: Routes, host: str, port: int, allowed: Collection[str] = ()) -> Iterator[str]:
    """Serve until the block ends. Gives the URL; port 0 picks a free one.

    On loopback, or if any names are `allowed`, a request must name one of those, localhost or an
    IP address. Any web page could otherwise read us, by pointing its own name at our address.
    """
    host = host.strip("[]")
    shown = f"[{host}]" if ":" in host else host
    listener = _bind(host, port, shown)
    address, port = listener.getsockname()[:2]
    names = {"localhost", host.lower(), *(name.lower() for name in allowed)}
    checked = bool(allowed) or ipaddress.ip_address(address).is_loopback
    settings = {"routes": routes, "names": names if checked and "*" not in names else None}
    application = web.Application([(r".*", _Handler, settings)], log_function=lambda _: None)
    loop, done = asyncio.new_event_loop(), asyncio.Event()

    async def serve() -> None:
        server = _Server(
            application,
            idle_connection_timeout=REQUEST_SECONDS,
            body_timeout=REQUEST_SECONDS,
            max_header_size=MAX_REQUEST_BYTES,
            max_body_size=MAX_REQUEST_BYTES,
        )
        server.add_socket(listener)
        await done.wait()
        server.stop()
        await server.close_all_connections()

    thread = threading.Thread(target=lambda: loop.run_until_complete(serve()), daemon=True)
    thread.start()
    try:
        yield f"http://{shown}:{port}"
    finally:
        loop.call_soon_threadsafe(done.set)
        thread.join()
        loop.close()


def _bind(host: str, port: int, shown: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, OverflowError, TypeError) as error:
        # A busy port, or an interface that is not up yet, may well be there at the next start.
        passing = getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EADDRNOTAVAIL)
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise (ServiceError if passing else InputError)(
            f"cannot listen on {shown}:{port} ({cause}); give another address with --listen"
        ) from error
    listener.setblocking(False)
    return listener


class _Server(HTTPServer):
    def initialize(self, *arguments: Any, **settings: Any) -> None:
        super().initialize(*arguments, **settings)
        self._streams: list[IOStream] = []

    def handle_stream(self, stream: IOStream, address: tuple[Any, ...]) -> None:
        self._streams = [each for each in (*self._streams, stream) if not each.closed()]
        if len(self._streams) > MAX_CONNECTIONS:
            self._streams.pop(0).close()
        super().handle_stream(stream, address)


class _Handler(web.RequestHandler):
    def initialize(self, routes: Routes, names: Collection[str] | None) -> None:
        self._routes, self._names = routes, names

    def get(self) -> None:
        try:
            reply = self._refusal() or self._routes(self.request.path, self.request.query)
        except Exception:
            logger.exception("http request failed", path=self.request.path)
            reply = json_reply({"error": "see the log"}, HTTPStatus.INTERNAL_SERVER_ERROR)
        self.set_status(reply.status)
        self.set_header("Content-Type", reply.kind)
        self.set_header("Cache-Control", "no-store")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Server", "tailrace")
        self.finish(reply.body)

    head = get

    def post(self) -> None:
        self.set_status(HTTPStatus.NOT_IMPLEMENTED)

    put = patch = delete = options = post

    def compute_etag(self) -> None:
        """Nothing is cached, so nothing need be hashed."""

    def _refusal(self) -> Reply | None:
        name = httputil.split_host_and_port(self.request.host.lower())[0].strip("[]").rstrip(".")
        if self._names is None or name in self._names or netutil.is_valid_ip(name):
            return None
        error = f"Host is {name!r}; behind a proxy, add that name to TAILRACE_ALLOWED_HOSTS"
        return json_reply({"error": error}, HTTPStatus.FORBIDDEN)
