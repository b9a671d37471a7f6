"""The table that times every task."""

import pytest

from benchmarks import tasks
from mlpws.settings.tasks import TASKS


def test_every_task_has_a_row():
    assert {each.function for each in TASKS.values()} <= {each.function for each in tasks.TASKS.values()}


@pytest.mark.slow
def test_both_front_ends_are_measured():
    _, _, *rows = tasks.table(["connectivity"], 500, tasks.FRONT_ENDS, counts_cpu=True)
    assert [row.split(" | ")[1] for row in rows] == list(tasks.FRONT_ENDS)
    assert not any(" 0.0 " in row for row in rows)
