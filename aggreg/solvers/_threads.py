"""Holding BLAS to one thread, where its pools would fight each other or the search's own threads."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_changing = threading.RLock()  # held while a limit is set or lifted, so that no fork sees that half done
_limits: list[Any] = []  # the one in force, if any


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
    pools, own = _pools(), None
    try:
        with _changing:
            if not _limits:
                _limits.append(own := pools.limit(limits=1))
        yield
    finally:
        with _changing:
            if own in _limits:
                _lift()


def _lift() -> None:
    if _limits:
        _limits.pop().restore_original_limits()


def _lift_in_child() -> None:
    """The search that would have lifted the limit did not survive the fork."""
    try:
        _lift()
    finally:
        _changing.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_changing.acquire, after_in_parent=_changing.release, after_in_child=_lift_in_child)
