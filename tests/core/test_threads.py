"""A team of threads shares out the parts of a task."""

import threading

import pytest

from tollwise.core.threads import Team


def test_results_come_in_the_order_of_the_parts_and_all_threads_work():
    all_started = threading.Barrier(3, timeout=60)

    def square(part):
        if part < 3:
            all_started.wait()
        return part**2

    assert Team(3).map(square, range(20)) == [part**2 for part in range(20)]


@pytest.mark.parametrize("size", [1, 3])
def test_an_error_in_any_part_reaches_the_caller(size):
    with pytest.raises(ZeroDivisionError):
        Team(size).map(lambda part: 1 / (part - 7), range(20))
