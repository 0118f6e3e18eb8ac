import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from tailrace.errors import InputError
from tailrace.race.results import State
from tailraced.cli import app
from tailraced.errors import ServiceError
from tailraced.protocol.snapshot import Snapshot
from tailraced.report import json_view
from tailraced.report.web import server
from tailraced.report.web.client import Daemon
from tailraced.report.web.report import write_report
from tailraced.report.web.server import serve_http
from tests.daemon.snapshots import experiment, source


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr("tailraced.cli.watch.POLL_SECONDS", 0)
    monkeypatch.setattr(server, "LINGER_SECONDS", 0)


def tailrace(course, *arguments):
    """Run a command on a daemon that moves one step along `course` with each request.

    A step is a list of experiments, or None while the daemon starts.
    """
    snapshots = [Snapshot(tuple(races or ()), ready=races is not None) for races in course]

    def step():
        return snapshots.pop(0) if len(snapshots) > 1 else snapshots[0]

    with serve_http(step, "127.0.0.1", 0) as url:
        return CliRunner().invoke(app, [*arguments, "--url", url])


@pytest.mark.parametrize(("ending", "code"), [(State.DECIDED, 0), (State.FAILED, 3)])
def test_watch_follows_a_race_to_its_end_and_exits_by_it(ending, code):
    done = tailrace([None] * 3 + [[experiment()]] * 4 + [[experiment(state=ending)]], "watch")
    assert done.exit_code == code
    assert done.stderr.count('"a" leads') == 1
    assert "Assumed" in done.stdout


def test_watch_rides_out_a_replay_and_prints_one_object():
    course = [[experiment()]] * 3 + [[]] * 3 + [[experiment(state=State.DECIDED)]]
    done = tailrace(course, "watch", "queue", "--json")
    assert "trying again" in done.stderr
    assert json.loads(done.stdout)["winner"] == "a"


def test_watch_gives_up_on_an_experiment_that_stays_away():
    done = tailrace([[experiment()]] * 3 + [[]], "watch", "queue")
    assert isinstance(done.exception, ServiceError)


def test_watch_lists_several_experiments_until_interrupted(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("tailraced.cli.watch.time.sleep", interrupt)
    done = tailrace([[experiment(name="one"), experiment(name="two")]], "watch")
    assert [line.split(":")[0] for line in done.stderr.splitlines()[:2]] == ["one", "two"]
    assert done.exit_code == 130


def test_report_saves_what_the_daemon_itself_would(tmp_path, monkeypatch):
    monkeypatch.setattr("tailraced.report.web.report.time", SimpleNamespace(time=lambda: 1e9))
    race = experiment(state=State.DECIDED)
    write_report(race, tmp_path / "direct.html")
    assert tailrace([[race]], "report", "--output", str(tmp_path / "asked.html")).exit_code == 0
    assert (tmp_path / "asked.html").read_bytes() == (tmp_path / "direct.html").read_bytes()


def test_an_older_daemon_is_named_as_the_cause(monkeypatch):
    monkeypatch.setattr(json_view, "detail", lambda *_, **__: {"arms": {}})
    assert "older release" in str(tailrace([[experiment()]], "watch").exception)


@pytest.mark.parametrize("name", [None, "three"])
def test_a_missing_or_wrong_name_is_answered_with_the_right_ones(name):
    both = source(experiment(name="one"), experiment(name="two"))
    with serve_http(both, "127.0.0.1", 0) as url, pytest.raises(InputError, match="'one', 'two'"):
        Daemon(url.removeprefix("http://")).find(name)


@pytest.mark.parametrize(
    "address", ["", "ftp://localhost", "localhost:port", "[::1", "a:b@localhost"]
)
def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError, match="--url"):
        Daemon(address)


def test_another_server_and_a_closed_port_are_told_apart():
    class Other(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n<html>")

    with HTTPServer(("127.0.0.1", 0), Other) as other:
        daemon = Daemon(f"127.0.0.1:{other.server_port}")
        threading.Thread(target=other.handle_request).start()
        with pytest.raises(ServiceError, match="not a Tailrace daemon"):
            daemon.overview()
    with pytest.raises(ServiceError, match="does not answer"):
        daemon.overview()
