"""Work on several threads, for NumPy calls that are long enough to release the GIL."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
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
