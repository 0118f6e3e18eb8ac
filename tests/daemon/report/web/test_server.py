import json
import socket
import threading
from contextlib import ExitStack
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import pytest

from tailrace.errors import InputError
from tailraced.errors import ServiceError
from tailraced.protocol.health import DaemonHealth, Heartbeat
from tailraced.report import json_view
from tailraced.report.web import listener
from tailraced.report.web.report import write_report
from tailraced.report.web.server import serve_http
from tests.daemon.snapshots import AWKWARD, experiment, source


def ask(url, path, method="GET", **headers):
    connection = HTTPConnection(urlsplit(url).netloc)
    try:
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()
    finally:
        connection.close()


def test_a_daemon_that_is_not_ready_is_still_alive_and_says_why():
    with serve_http(source(ready=False, problem="no broker"), "127.0.0.1", 0) as url:
        assert ask(url, "/healthz") == (200, "ok\n")
        assert ask(url, "/readyz") == (503, "not ready: no broker\n")
        assert "tailrace_ready 0.0" in ask(url, "/metrics")[1]


def test_an_experiment_of_any_name_can_be_fetched():
    races = [experiment(name=name) for name in (*AWKWARD, "..", "a/b?c=d&e#f %41+")]
    with serve_http(source(*races), "127.0.0.1", 0) as url:
        listed = json.loads(ask(url, "/api/experiments")[1])["experiments"]
        for race, entry in zip(races, listed, strict=True):
            query = urlencode({"name": entry["experiment"], "history": "true"})
            _, body = ask(url, f"/api/experiment?{query}")
            assert json.loads(body) == json_view.detail(race, history=True)


@pytest.mark.parametrize(
    ("path", "status", "hint"),
    [
        ("/nothing", 404, "/metrics"),
        ("/api/experiment", 400, "name=NAME"),
        ("/api/experiment?name=queue&history=yes", 400, "history=true"),
        ("/api/experiment?name=other%ff", 404, "no experiment"),
    ],
)
def test_a_bad_request_is_told_what_to_ask(path, status, hint):
    with serve_http(source(experiment()), "127.0.0.1", 0) as url:
        got, body = ask(url, path)
    assert got == status
    assert hint in json.loads(body)["error"]


def test_the_listener_only_reads():
    with serve_http(source(), "127.0.0.1", 0) as url:
        assert ask(url, "/readyz", "HEAD") == (200, "")
        assert ask(url, "/api/experiments", "POST")[0] == 501


def test_a_failing_source_costs_one_request():
    with serve_http(lambda: 1 / 0, "127.0.0.1", 0) as url:
        assert ask(url, "/metrics")[0] == 500
        assert ask(url, "/healthz")[0] == 200


def test_a_port_in_use_is_named_and_is_free_again_afterwards():
    with serve_http(source(), "127.0.0.1", 0) as url:
        port = urlsplit(url).port
        refused = pytest.raises(ServiceError, match=f"127.0.0.1:{port}.*in use.*--listen")
        with refused, serve_http(source(), "127.0.0.1", port):
            pass
    with serve_http(source(), "127.0.0.1", port) as again:
        assert ask(again, "/readyz") == (200, "ready\n")


def test_a_report_that_cannot_be_written_names_the_file(tmp_path):
    with pytest.raises(InputError, match=r"report\.html: cannot write"):
        write_report(experiment(), tmp_path / "missing" / "report.html")


def test_both_probes_fail_once_the_loop_has_been_silent_too_long():
    health = DaemonHealth(Heartbeat(stall_seconds=0))
    health.heartbeat.beat()
    with serve_http(source(), "127.0.0.1", 0, lambda: health) as url:
        for route in "/healthz", "/readyz":
            status, body = ask(url, route)
            assert status == 503
            assert "has not turned" in body


@pytest.mark.parametrize(
    ("host", "allowed", "status"),
    [
        ("localhost:9464", (), 200),
        ("[::1]:9464", (), 200),
        ("other.example", (), 403),
        ("localhost.other.example:9464", (), 403),
        ("127.0.0.1.other.example", (), 403),
        ("Proxy.example:443", ["proxy.example"], 200),
        ("other.example", ["proxy.example"], 403),
        ("other.example", ["*"], 200),
    ],
)
def test_on_loopback_only_known_names_are_served(host, allowed, status):
    with serve_http(source(), "127.0.0.1", 0, allowed_hosts=allowed) as url:
        got, body = ask(url, "/api/experiments", Host=host)
    assert got == status
    assert ("TAILRACE_ALLOWED_HOSTS" in body) == (status == 403)


def test_slow_clients_hold_no_thread_and_keep_no_probe_out():
    with serve_http(source(), "127.0.0.1", 0) as url, ExitStack() as stack:
        threads, address = threading.active_count(), ("127.0.0.1", urlsplit(url).port)
        slow = [stack.enter_context(socket.create_connection(address, 30)) for _ in range(100)]
        slow[-1].sendall(b"GET /healthz HT")
        assert ask(url, "/healthz")[0] == 200
        assert threading.active_count() <= threads
        assert all(each.recv(1) == b"" for each in slow[: -listener.MAX_CONNECTIONS])
