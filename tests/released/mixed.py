"""`python -m tests.released.mixed [PATTERN...]`: farms of mixed releases, on a real broker.

Each race must give the decision of an undisturbed farm of the release that submitted it, or stop
with the cause named. `UNSAFE` says where released code makes that impossible, and
docs/upgrading.md gives the order that avoids it. Patterns pick farms by their labels.
"""

import json
import os
import re
import sys
import tempfile
import uuid
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from tailrace import __version__
from tests.broker import free_port, running_broker
from tests.cluster import Cluster, wait_for
from tests.released import HERE
from tests.released.releases import RELEASES, installed

TODAY = "today"
OLDER = [name for name in RELEASES if not __version__.startswith(f"{name}.")]
ORDER = [*OLDER, TODAY]
SAME, STOPPED, NOTED = (
    "the undisturbed decision",
    "stops, and names the cause",
    "the same winner, with a note",
)
NAMES_A_RELEASE = re.compile(r"[Rr]elease 0\.\d")
PATIENCE_SECONDS = 240  # a release compiles when it is first used

# A small delta makes a race outlast an upgrade, and VaR needs next to no compiling.
COMMON = "delta = 0.0001", "block = 20", "lease_seconds = 5", "max_in_flight = 8"
VAR = 'objective = {kind = "var", level = 0.7}'
LIMIT = 'constraints = [{output = "wait", kind = "var", level = 0.7, at_most = 0.73}]'


@dataclass(frozen=True)
class Race:
    name: str
    simulator: str
    since: str
    keys: tuple[str, ...] = (VAR,)

    def write(self, folder, release):
        # Release 0.1 has no such key. In later ones, the default is a matter of the rule version.
        unpaired = ["paired = false"] * (release != "0.1" and self.name not in ("paired", "pooled"))
        arms = (
            f'arms.{arm} = {{race = "{self.name}", shift = {shift}, price = {price}}}'
            for arm, shift, price in (("a", 0, 2), ("b", 0.06, 1))
        )
        path = folder / f"{self.name}.toml"
        lines = f'name = "{self.name}"', *COMMON, *self.keys, *unpaired, *arms
        path.write_text("\n".join(lines))
        return path


RACES = [
    Race("plain", "generator", "0.1"),
    Race("paired", "generator", "0.2", (VAR, "paired = true", "min_samples = 1000")),
    Race(
        "outputs", "generator", "0.2", ('objective = {kind = "var", level = 0.7, output = "wait"}',)
    ),
    Race(
        "constraint", "generator", "0.2", ('objective = {kind = "known", param = "price"}', LIMIT)
    ),
    Race(
        "pooled",
        "generator",
        "0.3",
        ('objective = {kind = "cvar", level = 0.7}', "pooled = true", "min_samples = 1000"),
    ),
    Race("one-draw", "seeded", "0.1"),
    Race("two-draws", "seeded", "0.1"),
    Race("integer", "integer", "0.2"),
]


@dataclass(frozen=True)
class Farm:
    simulator: str
    stages: tuple[tuple[str, ...], ...]
    """Each is a daemon's release, and then those of the workers."""

    def __str__(self):
        stages = (f"{daemon}/{'+'.join(workers)}" for daemon, *workers in self.stages)
        return f"{self.simulator}:{'>'.join(stages)}"

    @property
    def origin(self):
        """The release that submits the races."""
        return self.stages[0][0]

    @property
    def races(self):
        known = ORDER[: ORDER.index(self.origin) + 1]
        return [each for each in RACES if each.simulator == self.simulator and each.since in known]


def farms():
    """Every pairing, today's workers beside older ones, and upgrades in either order."""
    plans = [(pair,) for pair in product(ORDER, ORDER) if pair[0] != pair[1]]
    for old in OLDER:
        plans += [((TODAY, old, TODAY),)]
        plans += [((old, old), between, (TODAY, TODAY)) for between in ((TODAY, old), (old, TODAY))]
    simulators = dict.fromkeys(each.simulator for each in RACES)
    return [farm for each in product(simulators, plans) if (farm := Farm(*each)).races]


# Farms in which no code of today's can help. In the first two, neither side is today's. In the
# others, a daemon of 0.2 sends the same commands as one of 0.1, and means another form of seed.
UNSAFE = re.compile(r".*:0\.1/0\.2|.*:0\.2/0\.1|seeded:(.*>)?0\.2/today.*")


class Mixed(Cluster):
    """A prefix of its own, on which each process may be of another release."""

    def __init__(self, address, folder):
        prefix = f"mixed-{uuid.uuid4().hex[:8]}"
        super().__init__(address, prefix, folder / prefix, OPENBLAS_NUM_THREADS=1)
        self.folder.mkdir()
        (self.folder / "models.py").write_text((HERE / "mixed_models.py").read_text())
        self.stage("")

    def stage(self, name):
        (self.folder / "next-stage").write_text(name)
        (self.folder / "next-stage").replace(self.folder / "stage")

    def daemon_of(self, release):
        port = free_port()
        arguments = "serve", "--listen", f"127.0.0.1:{port}"
        return self.start(*arguments, port=port, env=environment(release), cwd=self.folder)

    def worker_of(self, release, simulator):
        arguments = "worker", "--simulator", f"models:{simulator}", "--workers", 1
        return self.start(*arguments, env=environment(release), cwd=self.folder)

    def command_of(self, release, *arguments):
        return self.command(*arguments, env=environment(release))

    def submit_as(self, release, races):
        files = (each.write(self.folder, release) for each in races)
        done = self.command_of(release, "submit", *files)
        assert done.returncode == 0, done.stderr
        return done


def environment(release):
    code = os.environ.get("PYTHONPATH", "") if release == TODAY else installed(RELEASES[release])
    return {"PYTHONPATH": code, "RELEASE": release}


def ended(race):
    return bool(race) and race["state"] != "running"


def await_races(daemon, names, condition):
    """Each race as the daemon shows it, once all meet `condition` or patience has run out."""
    seen = {}

    def all_there():
        assert daemon.popen.poll() is None, daemon.output()
        seen.update({name: daemon.detail(name) or seen.get(name) for name in names})
        return all(race and (ended(race) or condition(race)) for race in seen.values())

    with suppress(TimeoutError):
        wait_for(all_there, PATIENCE_SECONDS, pause=0.3)
    return seen


def race_on(farm, address, folder):
    """How each race stands after the last stage. One that ends earlier must have failed."""
    names, running, received = [each.name for each in farm.races], {}, {}
    with closing(Mixed(address, folder)) as cluster:
        for number, (release, *workers) in enumerate(farm.stages, 1):
            wanted = [("daemon", release), *(("worker", each) for each in workers)]
            for role in [each for each in running if each not in wanted]:
                running.pop(role).terminate()
            last = number == len(farm.stages)
            cluster.stage("" if last else str(number))
            for role, each in (one for one in wanted if one not in running):
                running[role, each] = (
                    cluster.daemon_of(each)
                    if role == "daemon"
                    else cluster.worker_of(each, farm.simulator)
                )
            if number == 1:
                cluster.submit_as(release, farm.races)

            def moved_on(race, last=last, received=received):
                before = received.get(race["experiment"], 0)
                return not last and race["farm"]["received"] >= before + 300

            seen = await_races(running[wanted[0]], names, moved_on)
            assert all(seen.values()), cluster.outputs()
            assert last or not any(race["winner"] for race in seen.values()), "over too soon"
            received = {name: race["farm"]["received"] for name, race in seen.items()}
        assert not cluster.raised(), cluster.outputs()
    return seen


def decision(race):
    arms = {name: [arm["samples"], arm["estimate"]] for name, arm in race["arms"].items()}
    return race["state"], race["winner"], arms


def outcome(race, undisturbed):
    """SAME, STOPPED, NOTED, or else what went wrong."""
    if decision(race) == decision(undisturbed):
        return SAME
    if race["state"] == "failed" and NAMES_A_RELEASE.search(race["reason"]):
        return STOPPED
    notes = " ".join(race["farm"].get("notes", ()))
    if race["winner"] == undisturbed["winner"] and NAMES_A_RELEASE.search(notes):
        return NOTED
    found, expected = (json.dumps(decision(each)) for each in (race, undisturbed))
    return f"{found}, not {expected}: {race['reason']:.400}"


class Trials:
    """Farms on one broker. Each undisturbed farm is run once."""

    def __init__(self, address, folder):
        self.address, self.folder, self._undisturbed = address, folder, {}

    def undisturbed(self, simulator, release):
        farm = Farm(simulator, ((release, release),))
        if farm not in self._undisturbed:
            self._undisturbed[farm] = seen = race_on(farm, self.address, self.folder)
            assert all(race["state"] == "decided" for race in seen.values()), seen
        return self._undisturbed[farm]

    def outcomes(self, farm):
        expected = self.undisturbed(farm.simulator, farm.origin)
        seen = race_on(farm, self.address, self.folder)
        return {name: outcome(race, expected[name]) for name, race in seen.items()}

    def newer_submit(self, old):
        """Today's `submit` to an old daemon says so, and the race starts with the upgrade."""
        plain, expected = RACES[0], self.undisturbed("generator", TODAY)["plain"]
        with closing(Mixed(self.address, self.folder)) as cluster:
            daemon = cluster.daemon_of(old)
            cluster.worker_of(old, "generator")
            wait_for(daemon.ready, PATIENCE_SECONDS)
            cluster.submit_as(old, [Race("older", "generator", old)])
            said = cluster.submit_as(TODAY, [plain]).stderr
            older = await_races(daemon, ["older"], ended)["older"]
            status = {each: cluster.command_of(each, "status", "--json") for each in (old, TODAY)}
            daemon.terminate()
            race = await_races(cluster.daemon_of(TODAY), ["plain"], ended)["plain"]
        return {
            "submit": STOPPED if NAMES_A_RELEASE.search(said) else f"says {said!r}",
            "its own race": SAME if older["winner"] == "a" else older["state"],
            **{f"status of {each}": _listing(done) for each, done in status.items()},
            "after the upgrade": outcome(race, expected),
        }


def _listing(done):
    if done.returncode == 0 and '"older"' in done.stdout:
        return SAME
    if "upgrade Tailrace" in done.stderr:  # 0.1 lists nothing if one run is newer than it
        return STOPPED
    return f"exits with {done.returncode}: {done.stderr.strip()}"


def main(words):
    with tempfile.TemporaryDirectory() as scratch, running_broker() as broker:
        trials, broken = Trials(broker.address, Path(scratch)), 0
        rows = {str(farm): (trials.outcomes, farm) for farm in farms()}
        rows |= {f"operators:{old}": (trials.newer_submit, old) for old in OLDER}
        for label, (trial, argument) in rows.items():
            if words and not any(re.search(word, label) for word in words):
                continue
            for name, result in trial(argument).items():
                safe, known = result in (SAME, STOPPED, NOTED), UNSAFE.fullmatch(label)
                broken += not (safe or known)
                mark = "ok" if safe else "known" if known else "BROKEN"
                print(f"{mark:7}{label:46}{name:18}{result}", flush=True)
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
