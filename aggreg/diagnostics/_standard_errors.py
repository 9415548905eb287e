"""The covariance of a fit's weights, and the intervals and tests that follow from it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aggreg._types import Flags, Floats
from aggreg.solvers import column_norms
from aggreg.uncertainty import Sandwich


@dataclass(frozen=True)
class JointTest:
    statistic: float  # on the scale of F
    restrictions: int
    df: float

    @property
    def pvalue(self) -> float:
        from scipy.special import chdtrc, fdtrc

        if math.isinf(self.df):
            return float(chdtrc(self.restrictions, self.restrictions * self.statistic))
        return float(fdtrc(self.restrictions, self.df, self.statistic))


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """Arrays are laid out as `params`, with NaN for the weights that have no error.

    A contrast is a row of multipliers, with a column for each weight that is `known`.
    """

    cov_type: str
    estimates: Floats  # what the errors describe: the unshrunk refit of the selected candidates
    parts: tuple[Sandwich, ...] = ()  # with both time and groups there are two, and the larger figure counts
    obstacle: str = ""  # why there are no parts
    has_covariances: bool = True  # files of formats 1 and 2 hold only the variances
    saved_df: Floats | None = None  # each known weight's own, if those of other contrasts were too many to save

    @classmethod
    def none(cls, cov_type: str, count: int, obstacle: str) -> "StandardErrors":
        return cls(cov_type, np.full(count, np.nan), obstacle=obstacle)

    @property
    def known(self) -> Flags:
        return ~np.isnan(self.estimates)

    def _laid_out(self, values: Floats) -> Floats:
        full = np.full(len(self.estimates), np.nan)
        full[self.known] = values
        return full

    @cached_property
    def values(self) -> Floats:
        if not self.parts:
            return np.full(len(self.estimates), np.nan)
        return self._laid_out(np.max([part.errors for part in self.parts], axis=0))

    @cached_property
    def df(self) -> Floats:
        """Each weight's degrees of freedom, which are infinite where its interval is a normal one."""
        if not self.parts:
            return np.full(len(self.estimates), np.nan)
        return self._laid_out(self.df_of(np.eye(self.known.sum())))

    @property
    def use_t(self) -> bool:
        return not any(math.isinf(part.df) for part in self.parts)

    @property
    def t_values(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.estimates / self.values

    @property
    def p_values(self) -> Floats:
        from scipy.special import stdtr

        return 2 * stdtr(_finite(self.df), -np.abs(self.t_values))

    def limits(self, alpha: float) -> Floats:
        """A row for each weight: the lower limit, and the upper."""
        reach = t_quantiles(self.df, alpha) * self.values
        return np.column_stack([self.estimates - reach, self.estimates + reach])

    def errors_of(self, contrasts: Floats) -> Floats:
        return np.max([part.errors_of(contrasts) for part in self.parts], axis=0)

    def df_of(self, contrasts: Floats) -> Floats:
        if self.saved_df is not None:  # exact for one weight; for several, the least of theirs
            return np.where(contrasts != 0, self.saved_df, self.saved_df.max()).min(axis=1)
        return np.min([part.df_of(contrasts) for part in self.parts], axis=0)

    def matrix(self) -> Floats:
        """Of the known weights. Of two parts it has the correlations of the larger, and the variances of `values`."""
        values = self.values[self.known]
        units = np.where(values > 0, values, 1.0)
        larger = max(self.parts, key=lambda part: (part.errors / units).sum())
        root = larger.root * (values / np.where(larger.errors > 0, larger.errors, 1.0))
        return root.T @ root

    def joint_test(self, contrasts: Floats, effects: Floats) -> JointTest | None:
        """That independent contrasts, estimated as `effects`, are all 0. None if the units are too few for so many."""
        tests = [self._joint_test(part, contrasts, effects) for part in self.parts]
        found = [test for test in tests if test]
        return max(found, key=lambda test: test.pvalue) if len(found) == len(tests) else None

    def _joint_test(self, part: Sandwich, contrasts: Floats, effects: Floats) -> JointTest | None:
        count, root = len(contrasts), part.root @ contrasts.T
        errors = column_norms(root)
        if len(root) < count or not errors.all():
            return None
        _, values, vectors = np.linalg.svd(root / errors, full_matrices=False)
        if values[-1] < 1e-12:
            return None
        statistic = float(((vectors @ (effects / errors) / values) ** 2).mean())
        df = float(self.df_of(contrasts).min()) if part.freedom is None else part.freedom.of_all(contrasts)
        if not part.wishart:
            return JointTest(statistic, count, df)
        left = df - count + 1
        return JointTest(statistic * left / df, count, left) if left > 0 else None


def t_quantiles(df: Floats, alpha: float) -> Floats:
    """How many standard errors a two-sided interval reaches."""
    from scipy.special import stdtrit

    return stdtrit(_finite(df), 1 - alpha / 2)


def _finite(df: Floats) -> Floats:
    """Older versions of SciPy take no infinite degrees of freedom. So many are normal to ten digits."""
    return np.minimum(df, 1e12)
