"""Work on several threads, for NumPy calls that are long enough to release the GIL."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import TypeVar

from thoi_fast.support.blas import one_thread
from thoi_fast.support.machine import default_threads

Item = TypeVar("Item")
Result = TypeVar("Result")

_is_worker: ContextVar[bool] = ContextVar("is_worker", default=False)


def on_threads(
    function: Callable[[Item], Result], items: Iterable[Item], is_worthwhile: bool
) -> Iterator[Result]:
    """Yield the results in order. Work that is on such a thread already starts no more."""
    if not is_worthwhile or _is_worker.get() or (threads := default_threads()) == 1:
        yield from map(function, items)
        return
    (context := copy_context()).run(_is_worker.set, True)  # it has the wording of messages too
    pool = ThreadPoolExecutor(threads)
    try:
        with one_thread():
            yield from pool.map(lambda item: context.copy().run(function, item), items)
    finally:
        pool.shutdown(cancel_futures=True)


def on_spare_threads(function: Callable[[Item], None], items: Iterable[Item]) -> None:
    """Call a function that releases the GIL on each item, while this thread makes the next.

    This thread takes an item itself when the others have two each, so few are in memory at once.
    """
    if _is_worker.get() or not (spare := default_threads() - 1):
        for item in items:
            function(item)
        return
    given: deque[Future[None]] = deque()
    with ThreadPoolExecutor(spare) as pool:
        for item in items:
            while given and given[0].done():
                given.popleft().result()
            if len(given) < 2 * spare:
                given.append(pool.submit(function, item))
            else:
                function(item)
    for future in given:
        future.result()
