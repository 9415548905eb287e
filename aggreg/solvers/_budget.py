"""How much a search may do: so many seconds on the clock, or so much counted work."""

import math
import time
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Budget:
    """A limit on a search, in seconds that are either real or nominal.

    A nominal second is a fixed amount of arithmetic, which takes about a second on two x86-64 cores. A search on such a
    budget stops at the same point whatever the speed of the machine and the number of threads.
    """

    seconds: float
    is_timed: bool

    @classmethod
    def timed(cls, seconds: float) -> "Budget":
        """Real seconds, for a user's own `time_limit`."""
        return cls(seconds, is_timed=True)

    @classmethod
    def counted(cls, seconds: float) -> "Budget":
        """Nominal seconds, for work that the user did not ask to have timed."""
        return cls(seconds, is_timed=False)

    def split(self, parts: int) -> "Budget":
        """One of so many equal parts."""
        return replace(self, seconds=self.seconds / parts)

    def within(self, other: "Budget | None") -> "Budget":
        """The smaller of the two. It is counted if either is, so that hidden work never reads the clock."""
        if other is None:
            return self
        return Budget(min(self.seconds, other.seconds), self.is_timed and other.is_timed)


UNLIMITED = Budget.counted(math.inf)


class Meter:
    """A budget that is being spent, from the moment that the meter is made."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.work = 0.0  # in nominal seconds, added by whoever does it
        self._started = time.perf_counter()

    @property
    def spent(self) -> float:
        return time.perf_counter() - self._started if self.budget.is_timed else self.work

    @property
    def left(self) -> Budget:
        return replace(self.budget, seconds=max(self.budget.seconds - self.spent, 0.0))

    @property
    def exhausted(self) -> bool:
        return self.spent >= self.budget.seconds
