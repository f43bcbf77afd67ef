"""Running independent pieces of work side by side, on the cores that a call may use.

The kernels release the interpreter's lock, so threads serve. How work is cut into pieces never
depends on the cores, and so no result does.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# No work is cut into more pieces than this.
MOST_PIECES = 4


class _OfThread(threading.local):
    """Other threads, as the pool's own and a sampler's are, have no pool and work alone."""

    pool: ThreadPoolExecutor | None = None


_current = _OfThread()


@contextmanager
def using_cores(n_cores: int) -> Iterator[None]:
    before = _current.pool
    with ThreadPoolExecutor(min(n_cores, MOST_PIECES)) as pool:
        _current.pool = pool if n_cores > 1 else None
        try:
            yield
        finally:
            _current.pool = before


def has_cores() -> bool:
    return _current.pool is not None


def side_by_side(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """The results are in the items' order."""
    return list((_current.pool.map if _current.pool else map)(function, items))
