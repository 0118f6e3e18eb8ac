from collections import Counter

from tests.schedules import Schedule


def test_fault_schedules_give_the_undisturbed_decision_or_a_named_failure():
    schedules = [Schedule(seed) for seed in range(200)]
    driven, observed = map(Counter, zip(*(each.run() for each in schedules), strict=True))
    assert driven == {"same": 200}
    assert observed.keys() == {"same", "named"}
    assert observed["same"] > 120
    assert min(sum((each.faults for each in schedules), Counter()).values()) > 20
