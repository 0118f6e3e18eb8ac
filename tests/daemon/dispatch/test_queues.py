from itertools import groupby

import pytest

from tailraced.dispatch.commands import Commands
from tailraced.dispatch.queues import LoggedFarm
from tests.races import experiment
from tests.virtual import MemoryLog, Storage


@pytest.mark.parametrize(("answers_a_second", "streak"), [(150, 1), (2050, 20), (9000, 64)])
def test_only_a_quick_farm_gets_several_commands_in_a_row_in_one_queue(answers_a_second, streak):
    now, command = 0.0, Commands(experiment()).of("a", 0)
    farm = LoggedFarm(MemoryLog(Storage(command_partitions=64)), lambda: now)
    for _ in range(answers_a_second):
        farm.settle(farm.ask(command))
    now = 1.0
    queues = [farm.ask(command) for _ in range(3 * streak)]
    assert [len(list(run)) for _, run in groupby(queues)] == [streak] * 3
