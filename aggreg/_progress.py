"""Progress for work that turns out to be long, shown only where someone is watching."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

_QUIET_SECONDS = 2.0
# Only the outermost job draws: a backtest's bar is not broken up by the searches inside it.
_nested: ContextVar[bool] = ContextVar("nested", default=False)
_waiting: ContextVar[bool] = ContextVar("waiting", default=False)


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _watched() -> bool:
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """A tqdm line that appears after two seconds on a terminal or in a notebook, and clears itself."""

    def __init__(self, description: str, total: int | None = None) -> None:
        self._description, self._total = description, total
        self._bar: Any = None
        self._started = time.perf_counter()

    def __enter__(self) -> "Progress":
        self._silent = _nested.get()
        self._token = _nested.set(True)
        return self

    def __exit__(self, *_: object) -> None:
        _nested.reset(self._token)
        if self._bar is not None:
            self._bar.close()

    def show(self, done: int = 0, status: str = "") -> None:
        elapsed = time.perf_counter() - self._started
        if self._silent or elapsed < _QUIET_SECONDS:
            return
        text = f"{self._description}: {elapsed:.0f} s, {status}" if status else self._description
        if self._bar is None:
            if not _watched():
                self._silent = True
                return
            from tqdm import tqdm

            layout = None if self._total else "{desc}"
            self._bar = tqdm(desc=text, total=self._total, initial=done, leave=False, miniters=0, bar_format=layout)
        if status:
            self._bar.set_description_str(text, refresh=False)
        self._bar.update(done - self._bar.n)


def _show_seconds(description: str, done: threading.Event) -> None:
    started = time.perf_counter()
    if done.wait(_QUIET_SECONDS):
        return
    from tqdm import tqdm

    with tqdm(desc=description, leave=False, bar_format="{desc}") as line:
        while True:
            line.set_description_str(f"{description}: {time.perf_counter() - started:.0f} s")
            if done.wait(0.5):
                return


@contextmanager
def working(description: str) -> Iterator[None]:
    """Show the seconds that a public call has taken, since a long step in it may have nothing to count."""
    if _waiting.get() or _nested.get() or not _watched():
        yield
        return
    done, token = threading.Event(), _waiting.set(True)
    clock = threading.Thread(target=_show_seconds, args=(description, done), daemon=True)
    clock.start()
    try:
        yield
    finally:
        done.set()
        clock.join()
        _waiting.reset(token)


def tracked(items: Iterable[T], description: str, total: int) -> Iterator[T]:
    with Progress(description, total) as progress:
        for done, item in enumerate(items, 1):
            yield item
            progress.show(done)
