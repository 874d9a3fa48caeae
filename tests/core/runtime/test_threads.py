import time

import pytest

from trailbed.core.errors import InputError
from trailbed.core.runtime.threads import computed_once, parallel_map, prefetch_map, thread_count


@pytest.mark.parametrize("threads", ["1", "2", "5"])
def test_nested_work_finishes_in_order(monkeypatch, threads):
    monkeypatch.setenv("TRAILBED_THREADS", threads)

    def row(i):
        return parallel_map(lambda j: i * j, range(8))

    expected = [[i * j for j in range(8)] for i in range(8)]
    assert parallel_map(row, range(8)) == expected
    assert list(prefetch_map(row, range(8))) == expected


def test_prefetching_is_bounded(monkeypatch):
    monkeypatch.setenv("TRAILBED_THREADS", "2")
    started = []
    results = prefetch_map(started.append, range(1000), depth=3)
    next(results)
    results.close()
    assert len(started) <= 4


def test_an_invalid_thread_count_is_refused(monkeypatch):
    monkeypatch.setenv("TRAILBED_THREADS", "many")
    with pytest.raises(InputError, match=r"TRAILBED_THREADS: .*many"):
        thread_count()


def test_threads_that_ask_at_once_share_one_computation(monkeypatch):
    monkeypatch.setenv("TRAILBED_THREADS", "4")
    calls = []

    def square(number):
        calls.append(number)
        time.sleep(0.02)
        return number**2

    assert parallel_map(computed_once(square, 2), [3, 3, 3, 3, 5]) == [9, 9, 9, 9, 25]
    assert sorted(calls) == [3, 5]
