"""Tailrace's commands as separate processes, for tests and benchmarks."""

import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import closing, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

from tailraced.admin import submission
from tailraced.protocol import catalog
from tailraced.transport.base import Topic
from tailraced.transport.kafka.settings import load_settings
from tailraced.transport.opening import open_log
from tests.broker import free_port
from tests.processes import descendant

ROOT = Path(__file__).parents[1]
TAILRACE = [sys.executable, "-m", "tailraced"]
HAS_PROC = Path("/proc/self/status").exists()
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def clean_environment(**variables):
    """This process's environment, with none of its Tailrace settings."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith("TAILRACE_")}
    return kept | {key: str(value) for key, value in variables.items()}


def tailrace(*arguments, env=None, **options):
    """Run a command to its end."""
    return subprocess.run(
        [*TAILRACE, *map(str, arguments)],
        **{"cwd": ROOT, "timeout": 300} | options,
        env=clean_environment(**env or {}),
        capture_output=True,
        text=True,
    )


def wait_for(condition, seconds=90, pause=0.05):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} seconds for {condition}")
        time.sleep(pause)
    return value


class Process:
    """A command that runs in the background, with both its streams in one file."""

    def __init__(self, arguments, output, env, cwd=ROOT, port=None):
        self.file, self.port = output, port
        with open(output, "w") as stream:
            self.popen = subprocess.Popen(
                [*TAILRACE, *map(str, arguments)],
                cwd=cwd,
                env=clean_environment(**env),
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
            )

    def output(self):
        return self.file.read_text()

    def events(self):
        """The log lines, each with its `time` in seconds."""
        lines = [json.loads(line) for line in self.output().splitlines() if line.startswith("{")]
        return [e | {"time": datetime.fromisoformat(e["timestamp"]).timestamp()} for e in lines]

    def await_line(self, text):
        wait_for(lambda: text in self.output() or self.popen.poll() is not None)
        assert text in self.output(), self.output()

    def get(self, path):
        """The status and body of a daemon's route; status 0 if it does not listen yet."""
        try:
            with _DIRECT.open(f"http://127.0.0.1:{self.port}{path}", timeout=30) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def ready(self):
        return self.get("/readyz")[0] == 200

    def detail(self, name):
        """An experiment's JSON, if this daemon shows it."""
        status, body = self.get(f"/api/experiment?name={name}")
        return json.loads(body) if status == 200 else None

    def names(self):
        """Of the experiments that this daemon shows."""
        status, body = self.get("/api/experiments")
        return (
            [each["experiment"] for each in json.loads(body)["experiments"]]
            if status == 200
            else []
        )

    def samples(self, name):
        return (self.detail(name) or {}).get("samples", 0)

    def scrape(self, metric, by="arm"):
        """A metric's values by one label."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = (sample for family in families for sample in family.samples)
        return {each.labels.get(by): each.value for each in samples if each.name == metric}

    def resident_bytes(self):
        """A daemon's memory and its solver's."""
        metric = "process_resident_memory_bytes"
        return self.scrape(metric)[None] + self.scrape(f"tailrace_solver_{metric}")[None]

    def solver(self):
        """A handle on the solver's process, if there is one."""
        with suppress(psutil.Error):
            for child in descendant(self.popen.pid).children():
                with suppress(psutil.Error):
                    if "tailraced.race.solver.child" in child.cmdline():
                        return child
        return None

    def signal(self, number):
        self.popen.send_signal(number)

    def terminate(self):
        """Send SIGTERM, and give the exit code."""
        self.signal(signal.SIGTERM)
        return self.popen.wait(timeout=90)

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Cluster:
    """Daemons and workers under one prefix. Closing it kills those that it started."""

    def __init__(self, address, prefix, folder, **variables):
        self.folder = Path(folder)
        self.env = {
            "TAILRACE_KAFKA": address,
            "TAILRACE_PREFIX": prefix,
            "TAILRACE_KAFKA_SESSION_SECONDS": "3",
            "TAILRACE_KAFKA_SAMPLE_PARTITIONS": "2",
            "TAILRACE_KAFKA_COMMAND_PARTITIONS": "4",
        } | {key: str(value) for key, value in variables.items()}
        self.settings = load_settings(address, prefix, None, self.env)
        self.processes, self._numbers = [], count()

    def start(self, *arguments, env=None, **options):
        output = self.folder / f"{arguments[0]}-{next(self._numbers)}.log"
        self.processes.append(Process(arguments, output, self.env | (env or {}), **options))
        return self.processes[-1]

    def daemon(self, *arguments, **options):
        port = free_port()
        return self.start("serve", "--listen", f":{port}", *arguments, port=port, **options)

    def worker(self, simulator="tests.races:simulate", *arguments, processes=1, **options):
        port = free_port()
        arguments = "--simulator", simulator, "--workers", processes, *arguments
        return self.start("worker", "--listen", f":{port}", *arguments, port=port, **options)

    def command(self, *arguments, env=None):
        return tailrace(*arguments, env=self.env | (env or {}))

    def log(self):
        """A connection of the test's own, to use in a `with` block."""
        return closing(open_log(self.settings, create=True))

    def submit(self, *experiments):
        with self.log() as log:
            submission.submit(log, experiments)

    def send(self, records, partition):
        with self.log() as log:
            for record in records:
                log.append(Topic.SAMPLES, partition, record)
            log.flush()

    def listings(self):
        with self.log() as log:
            return catalog.current(catalog.read_listings(log))

    def messages(self, topic):
        with self.log() as log:
            partitions = range(log.partitions(topic))
            return [json.loads(r.value) for each in partitions for r in log.read(topic, each)]

    def decisions(self, name):
        """Every decision published for an experiment, once there is one."""

        def published():
            return [each for each in self.messages(Topic.DECISIONS) if each["experiment"] == name]

        return wait_for(published, seconds=240, pause=0.3)

    def raised(self):
        """Whether a process has shown a traceback of its own, as opposed to a simulator's."""
        return bool(re.search(r'^Traceback|"exception": ', self.outputs(), re.MULTILINE))

    def outputs(self):
        return "\n".join(f"--- {each.file.name}\n{each.output()}" for each in self.processes)

    def close(self):
        for process in self.processes:
            process.kill()
