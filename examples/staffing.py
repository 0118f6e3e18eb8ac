"""A shift at a call centre, whose calls wait in one queue for the first free agent."""

import heapq

import numpy as np

CALLS = 200
CALLS_PER_MINUTE = 1.0


def simulate(agents: int, rng: np.random.Generator) -> dict[str, float]:
    """The mean minutes that a shift's callers wait, and the share of it that agents are busy."""
    arrivals = np.cumsum(rng.exponential(1 / CALLS_PER_MINUTE, CALLS))
    lengths = rng.lognormal(1.0, 0.9, CALLS)  # 4.1 minutes on average, and some very long
    free_at, waited = [0.0] * agents, 0.0
    for arrival, length in zip(arrivals.tolist(), lengths.tolist(), strict=True):
        answered = max(arrival, free_at[0])
        waited += answered - arrival
        heapq.heapreplace(free_at, answered + length)
    return {"wait": waited / CALLS, "busy": lengths.sum() / (agents * max(free_at))}
