"""Holding BLAS to one thread, where its pools would fight each other or the search's own threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_held = threading.Lock()


@cache
def _pools() -> Any:
    """Found once, since that takes as long as a small search."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit may be the whole process's, so a search that overlaps another leaves it alone.

    Otherwise the later search would end by "restoring" the single thread that it found.
    """
    if not _held.acquire(blocking=False):
        yield
        return
    try:
        with _pools().limit(limits=1):
            yield
    finally:
        _held.release()
