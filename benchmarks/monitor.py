"""Monitors: speed, false alarms and delay, queues, and months of history on Kafka.

python -m benchmarks.monitor [speed] [alarms] [queues] [history]
"""

import statistics
import sys
import time

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from sortedcontainers import SortedList

import tailrace as tr
from benchmarks.service import fresh_cluster
from benchmarks.tables import header, row
from tests.cluster import Process, wait_for
from tests.processes import descendant
from tests.streams import lognormal_risk, monitor, observation, wait_quantile, waits

Floats = NDArray[np.float64]
OBJECTIVES = tr.VaR(0.99), tr.CVaR(0.99)
WINDOW, PATIENCE = 100_000, 1_000_000


def speed() -> None:
    """CPU time at a full window, the best of three, with a reading every 10,000 values."""
    values = np.random.default_rng(0).lognormal(size=4 * WINDOW)
    first, rest = values[:WINDOW], values[WINDOW:]

    def bare() -> float:
        window, pairs = (
            SortedList(first.tolist()),
            zip(rest.tolist(), values.tolist(), strict=False),
        )
        began = time.process_time()
        for new, old in pairs:
            window.add(new)
            window.remove(old)
        return (time.process_time() - began) / len(rest)

    def ours(objective: tr.VaR | tr.CVaR, size: int) -> float:
        own = tr.Monitor(objective, WINDOW, at_most=1.1 * lognormal_risk(objective))
        own.update(first)
        calls, began = rest.reshape(-1, size)[:30_000], time.process_time()
        for index, call in enumerate(calls):
            own.update(call)
            if index * size % 10_000 == 0:
                assert own.lower < own.upper
        return (time.process_time() - began) / calls.size

    header("objective", "values a call", "values a second", "time over a bare SortedList's")
    for objective in OBJECTIVES:
        for size in 1000, 100, 10, 1:
            mine, base = np.min([(ours(objective, size), bare()) for _ in range(3)], axis=0)
            row(objective, size, f"{1 / mine:,.0f}", f"{mine / base:.2f}")


def _rolling_threshold(window: int, rng: np.random.Generator) -> float:
    """The threshold that a rolling p99 of lognormal values passes once in `PATIENCE` values.

    Passes within a window of each other count as one, which is to the baseline's advantage.
    """
    gaps, low, high, needed = rng.exponential(size=2_000_000), 1e-5, 0.01, window // 100
    for _ in range(25):
        share = (low * high) ** 0.5
        places = np.ceil(gaps / -np.log1p(-share)).cumsum()  # of the values over the threshold
        passes = places[needed:][places[needed:] - places[:-needed] < window]
        alarms = np.count_nonzero(np.diff(passes) > window)
        rare = alarms < places[-1] / PATIENCE and len(passes) < len(places) / 2
        low, high = (share, high) if rare else (low, share)
    return float(stats.lognorm(1).isf(low))


def _rolling_delay(before: Floats, after: Floats, window: int, threshold: float) -> float:
    over = np.cumsum(np.concatenate([before, after]) > threshold)
    passed = (over[window:] - over[:-window])[-len(after) :] > window // 100
    return float(passed.argmax() + 1) if passed.any() else np.inf


def alarms() -> None:
    """False alarms exactly on the limit, and median delays after 10,000 values on the limit."""
    rng, total = np.random.default_rng(1), 40 * PATIENCE
    header("objective", "values on the limit", "false alarms", "allowed on average")
    for objective in OBJECTIVES:
        own = tr.Monitor(objective, at_most=lognormal_risk(objective))
        events = (e for _ in range(400) for e in own.update(rng.lognormal(size=total // 400)))
        row(objective, f"{total:,}", sum(each.alarm for each in events), total // PATIENCE)
    thresholds = {window: _rolling_threshold(window, rng) for window in (100, 300, 1000, 10_000)}
    changes = {f"{factor} times": (factor, 0.0) for factor in (1.2, 1.5, 3)}
    header("change", *map(str, OBJECTIVES), *(f"rolling p99 of {each:,}" for each in thresholds))
    for name, (factor, timeouts) in (changes | {"2% timeouts": (1, 0.02)}).items():
        delays = []
        for _ in range(200):
            before, after = rng.lognormal(size=10_000), factor * rng.lognormal(size=30_000)
            after[rng.random(len(after)) < timeouts] = 100
            rolling = [_rolling_delay(before, after, *each) for each in thresholds.items()]
            delays.append([*(_delay(before, after, each) for each in OBJECTIVES), *rolling])
        row(name, *(f"{each:,.0f}" for each in np.median(delays, axis=0)))


def _delay(before: Floats, after: Floats, objective: tr.VaR | tr.CVaR) -> float:
    own = tr.Monitor(objective, 1000, at_most=lognormal_risk(objective))
    own.update(before)
    fired = (e.at for part in after.reshape(-1, 1000) for e in own.update(part) if e.alarm)
    return next(fired, np.inf) - len(before)


def queues() -> None:
    """The waits of ten M/M/1 queues whose p99 is on the limit, for 500,000 values each."""
    rng = np.random.default_rng(2)
    header("load", "plain: false alarms", "called proven", "batch named", "with it: false alarms")
    for load in 0.5, 0.8, 0.9, 0.95:
        plain, named, batched, limit = [], [], [], wait_quantile(0.99, load)
        for _ in range(10):
            values, own = waits(rng, 500_000, load), tr.Monitor(tr.VaR(0.99), at_most=limit)
            plain += own.update(values[:20_000])
            named.append(batch := own.suggested_batch or 1)
            plain += own.update(values[20_000:])
            batched += tr.Monitor(tr.VaR(0.99), at_most=limit, batch=batch).update(values)
        false, left = ([each for each in events if each.alarm] for events in (plain, batched))
        row(
            load,
            len(false),
            sum(e.proven for e in false),
            f"{min(named)} to {max(named)}",
            len(left),
        )


def history() -> None:
    """A daemon after a million values and after ten million, in records of 1,000 with ids."""
    rng, sent = np.random.default_rng(3), 0
    header("values", "values a CPU second", "resident MB", "restart, s", "restart, CPU s")
    with fresh_cluster(None) as cluster:
        cluster.submit(monitor(window=WINDOW, arms={"a": {}}))
        daemon, home = cluster.daemon(), cluster.listings()["live"].partition
        cluster.send([observation("a", values=[1.0] * 1000)], home)
        wait_for(lambda: daemon.samples("live"), seconds=600)
        for total in 1000, 10_000:
            spent, count = _cpu_seconds(daemon), total - sent
            for start in range(sent, total, 100):
                values = rng.lognormal(size=(100, 1000)).round(6).tolist()
                cluster.send(
                    [observation("a", values=v, id=start + i) for i, v in enumerate(values)], home
                )
                _await(daemon, start)
            _await(daemon, sent := total)
            rate = 1000 * count / (_cpu_seconds(daemon) - spent)
            resident, restarts = daemon.scrape("process_resident_memory_bytes")[None], []
            for _ in range(3):
                daemon.kill()
                began, daemon = time.monotonic(), cluster.daemon()
                _await(daemon, total)
                restarts.append((time.monotonic() - began, _cpu_seconds(daemon)))
            medians = (f"{statistics.median(each):.1f}" for each in zip(*restarts, strict=True))
            row(f"{1000 * total:,}", f"{rate:,.0f}", f"{resident / 1e6:.0f}", *medians)


def _await(daemon: Process, records: int) -> None:
    wait_for(lambda: daemon.samples("live") > 1000 * records, seconds=600, pause=0.2)


def _cpu_seconds(daemon: Process) -> float:
    return float(sum(descendant(daemon.popen.pid).cpu_times()[:2]))


if __name__ == "__main__":
    parts = {each.__name__: each for each in (speed, alarms, queues, history)}
    for name in sys.argv[1:] or parts:
        parts[name]()
