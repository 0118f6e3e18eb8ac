"""A morning at a bank, in SimPy (https://simpy.readthedocs.io). Nothing here is for Tailrace."""

import random
import statistics

import simpy

CUSTOMERS = 40


def simulate(tellers: int, policy: str, seed: int) -> dict[str, float]:
    """The minutes that one morning's customers spend in the bank.

    The bank can pay for one fast teller or several slower ones. It serves in order of arrival
    ("fifo"), or the shortest errand first ("shortest").
    """
    random.seed(seed)
    env = simpy.Environment()
    counter = simpy.PriorityResource(env, capacity=tellers)
    visits = []

    def customer(errand):
        arrived = env.now
        with counter.request(priority=errand if policy == "shortest" else 0) as turn:
            yield turn
            yield env.timeout(errand * tellers**0.5)
        visits.append(env.now - arrived)

    def door():
        for _ in range(CUSTOMERS):
            yield env.timeout(random.expovariate(1.0))
            env.process(customer(random.lognormvariate(-0.7, 1.0)))

    env.process(door())
    env.run()
    return {"mean_visit": statistics.fmean(visits), "longest_visit": max(visits)}
