"""Work that is handed to spare threads."""

import threading

import pytest

from thoi_fast.support import pool


@pytest.fixture
def three_threads(monkeypatch):
    monkeypatch.setattr(pool, "default_threads", lambda: 3)


def test_the_caller_takes_over_when_the_spare_threads_are_behind(three_threads):
    caller, go, takers = threading.current_thread(), threading.Event(), {}

    def take(item):
        takers[item] = threading.current_thread()
        assert takers[item] is caller or go.wait(60)

    def items():
        yield from range(10)
        go.set()

    pool.on_spare_threads(take, items())
    assert [takers[item] is caller for item in range(10)] == [False] * 4 + [True] * 6
    assert len(set(takers.values())) == 3


@pytest.mark.parametrize("failing", [0, 29])
def test_an_error_on_a_spare_thread_is_raised(three_threads, failing):
    with pytest.raises(ZeroDivisionError):
        pool.on_spare_threads(lambda item: 1 / (item - failing), range(30))


def test_a_worker_starts_no_more_threads(three_threads):
    def work(_):
        takers = set()
        pool.on_spare_threads(lambda _: takers.add(threading.current_thread()), range(5))
        return takers == {threading.current_thread()}

    assert list(pool.on_threads(work, range(3), True)) == [True] * 3
