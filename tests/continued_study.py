"""One study taken through every kind of continuation, by real processes on either log."""

import json
from functools import partial

from tailraced.transport.base import Topic
from tests.cluster import Process, tailrace, wait_for
from tests.races import experiment, write_experiment

SIMULATOR = "tests.races:licensed"
_ARMS = {"a": {"shift": 0.0}, "b": {"shift": 0.16}, "c": {"shift": 0.5}}
_study = partial(experiment, arms=_ARMS, max_attempts=2, max_in_flight=4)
# The budget is raised twice; then delta changes and an arm is added.
STAGES = _study(max_samples=500), _study(max_samples=1500), _study(max_samples=100_000)
FINAL = _study(max_samples=100_000, delta=0.01, arms=_ARMS | {"d": {"shift": 0.2}})


class Licence:
    """The files through which the simulator counts its calls, and is made to fail."""

    def __init__(self, folder):
        self._calls, self._quota = folder / "calls", folder / "quota"
        self._calls.touch()
        self.env = {"CALLS": self._calls, "QUOTA": self._quota}

    @property
    def calls(self):
        return self._calls.stat().st_size

    def allow(self, calls, then):
        """After this many more calls, the simulator does as `then` says: "fail" or "hang"."""
        self._quota.write_text(f"{self.calls + calls} {then}")
        return self.calls + calls

    def restore(self):
        self._quota.unlink()


class OnFolder:
    def __init__(self, folder):
        self.folder, self.licence = folder, Licence(folder)

    def finish(self, definition):
        done = tailrace(*self._command(definition), env=self.licence.env)
        assert done.stdout, done.stderr
        return json.loads(done.stdout)

    def kill_after(self, definition, calls):
        goal = self.licence.allow(calls, "hang")
        process = Process(self._command(definition), self.folder / "output", self.licence.env)
        try:
            wait_for(lambda: self.licence.calls >= goal, seconds=240)
        finally:
            process.kill()
        self.licence.restore()

    def _command(self, definition):
        file, state = write_experiment(self.folder, definition), self.folder / "state"
        return "run", file, "--simulator", SIMULATOR, "--workers", 1, "--state", state, "--json"


class OnKafka:
    def __init__(self, cluster):
        self.cluster, self.licence = cluster, Licence(cluster.folder)
        self._start()

    def finish(self, definition):
        before = {each["run"] for each in self.cluster.messages(Topic.DECISIONS)}
        self.cluster.submit(definition)

        def decided():
            return [d for d in self.cluster.messages(Topic.DECISIONS) if d["run"] not in before]

        return wait_for(decided, seconds=240, pause=0.5)[0]

    def kill_after(self, definition, calls):
        goal = self.licence.allow(calls, "hang")
        self.cluster.submit(definition)
        wait_for(lambda: self.licence.calls >= goal, seconds=240)
        self.cluster.close()
        self.licence.restore()
        self._start()

    def _start(self):
        self.cluster.daemon()
        self.cluster.worker(SIMULATOR, env=self.licence.env)


def continue_study(place):
    """Take the study to its end. Gives the last result, and the simulator's calls in all."""
    assert place.finish(STAGES[0])["state"] == "budget_exhausted"
    place.kill_after(STAGES[1], calls=400)
    assert place.finish(STAGES[1])["state"] == "budget_exhausted"
    place.licence.allow(1000, "fail")
    assert place.finish(STAGES[2])["state"] == "failed"
    place.licence.restore()
    place.kill_after(STAGES[2], calls=600)
    if isinstance(place, OnKafka):  # a folder's unfinished run is replaced; this one goes on
        wait_for(lambda: place.cluster.listings()["race"].ended, seconds=240, pause=0.5)
    return place.finish(FINAL), place.licence.calls
