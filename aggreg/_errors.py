"""The package's own error and warning, and the checks on arguments that every layer shares."""

import difflib
import math
import numbers
import sys
import warnings
from collections import ChainMap
from collections.abc import Iterable, Mapping
from types import FrameType
from typing import Any, SupportsInt

_OURS = ("aggreg", "contextlib", "functools")  # those two stand between our own frames
_LARGEST_COUNT = 2**63 - 1


class AggregError(ValueError):
    """Input that aggreg cannot use. The message names the cause and the remedy."""


class AggregWarning(UserWarning):
    """A result that deserves a second look. The message says why, and what to do about it."""


def calling_frame() -> tuple[FrameType, int]:
    """The nearest stack frame outside this package, and its depth counted from the caller."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _OURS:
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def calling_names() -> Mapping[str, Any]:
    """What a formula can see beyond the data."""
    frame = calling_frame()[0]
    return ChainMap(frame.f_locals, frame.f_globals)


def warn(message: str) -> None:
    warnings.warn(message, AggregWarning, stacklevel=calling_frame()[1])


def listing(names: Iterable[Any], at_most: int = 5) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:at_most]) + (f" and {len(shown) - at_most} more" if len(shown) > at_most else "")


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}" + ("" if count == 1 else "s")


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the nearest known name, or lists a few when none is near."""
    known = list(known)
    by_text = {str(label).strip().lower(): label for label in known}
    nearest = difflib.get_close_matches(str(name).strip().lower()[:200], by_text, n=1, cutoff=0.5)
    return f"Did you mean {by_text[nearest[0]]!r}?" if nearest else f"Choose from {listing(known, 12) or 'nothing'}."


def check_choice(what: str, value: Any, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise AggregError(f"Unknown {what} {value!r}. Choose from {listing(choices, 20)}." + _near(value, choices))


def _near(value: Any, choices: Iterable[str]) -> str:
    hint = suggestion(value, choices)
    return f" {hint}" if hint.startswith("Did") else ""


def _as_float(name: str, value: Any) -> float:
    """NaN for anything that is not a real number."""
    try:
        return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    except OverflowError:
        raise AggregError(f"{name} is too large for a floating-point number. Give a smaller one.") from None


def check_positive(name: str, value: Any, *, zero: bool = False, infinite: bool = False) -> float:
    number = _as_float(name, value)
    if (number > 0 or (zero and number == 0)) and (infinite or math.isfinite(number)):
        return number
    raise AggregError(f"{name} must be {'zero or ' if zero else ''}a positive number, but it is {value!r}.")


def check_count(name: str, value: Any, least: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or value < least:
        raise AggregError(f"{name} must be a whole number of at least {least}, but it is {value!r}.")
    if int(value) > _LARGEST_COUNT:
        raise AggregError(f"{name} is too large to count to. Give a smaller one.")
    return int(value)


def check_share(name: str, value: Any) -> float:
    if not 0 < _as_float(name, value) < 1:
        raise AggregError(f"{name} must lie strictly between 0 and 1, but it is {value!r}.")
    return float(value)


def check_jobs(n_jobs: Any) -> int | None:
    """The number of workers, or None for one per core. Negative counts follow joblib: -2 is all cores but one."""
    if n_jobs is None:
        return None
    if isinstance(n_jobs, numbers.Integral) and n_jobs < 0:
        from joblib import cpu_count

        return max(cpu_count() + 1 + int(n_jobs), 1)
    return check_count("n_jobs", n_jobs, 1)
