# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# mypy: disable-error-code="valid-type, attr-defined, index, name-defined"
"""The loops that NumPy cannot vectorise, in Cython's pure-Python mode: one source runs compiled or interpreted.

Nothing here checks an index: the callers pass arrays whose shapes agree.
"""

import cython
import numpy as np

if cython.compiled:
    from cython.cimports.libc.math import fabs, isnan
else:
    from math import fabs, isnan

# A difference this small beside its terms is rounding. Its sign must not steer the weights.
ROUNDING = cython.declare(cython.double, 4e-15)
FAINT_SQUARE = cython.declare(cython.double, 1e-26)
TINY = cython.declare(cython.double, 1e-300)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _average(
    x: cython.const[cython.double][:, ::1],
    row: cython.Py_ssize_t,
    weights: cython.const[cython.double][::1],
    shares: cython.double[:, ::1],
) -> cython.double:
    """One row's weighted mean of the candidates present, or their plain mean if none of them has any weight."""
    j: cython.Py_ssize_t
    total: cython.double = 0.0
    present: cython.double = 0.0
    heaviest: cython.double = -1.0
    anchor: cython.double = 0.0
    for j in range(x.shape[1]):
        if not isnan(x[row, j]):
            present += 1
            total += weights[j]
            if weights[j] > heaviest:
                heaviest, anchor = weights[j], x[row, j]
    extra: cython.double = 0.0 if total > 0 else 1.0
    total += extra * present
    # Summing departures from one candidate is exact when all that have weight agree.
    departure: cython.double = 0.0
    for j in range(x.shape[1]):
        if not isnan(x[row, j]):
            share: cython.double = (weights[j] + extra) / total
            departure += share * (x[row, j] - anchor)
            if shares.shape[0]:
                shares[row, j] = share
    return anchor + departure


@cython.cfunc
@cython.exceptval(check=False)
def _least(x: cython.const[cython.double][:, ::1], row: cython.Py_ssize_t) -> cython.double:
    """The size of the row's smallest candidate other than 0, to tell whether a mean is 0 but for rounding."""
    j: cython.Py_ssize_t
    least: cython.double = 0.0
    for j in range(x.shape[1]):
        if fabs(x[row, j]) > 0 and (least == 0 or fabs(x[row, j]) < least):
            least = fabs(x[row, j])
    return least


def average(
    x: cython.const[cython.double][:, ::1],
    weights: cython.const[cython.double][::1],
    predictions: cython.double[::1],
    shares: cython.double[:, ::1],
) -> None:
    """Fill `predictions`, and `shares` unless it has no rows, from one set of weights."""
    row: cython.Py_ssize_t
    for row in range(x.shape[0]):
        predictions[row] = _average(x, row, weights, shares)


def _chains(labels: cython.const[cython.Py_ssize_t][::1], count: cython.Py_ssize_t) -> tuple:
    """Each label's first row, and each row's next with the same label; -1 ends a chain. This spares a sort."""
    first: cython.Py_ssize_t[::1] = np.full(count, -1, np.intp)
    following: cython.Py_ssize_t[::1] = np.empty(labels.shape[0], np.intp)
    row: cython.Py_ssize_t
    for row in range(labels.shape[0] - 1, -1, -1):
        if 0 <= labels[row] < count:
            following[row] = first[labels[row]]
            first[labels[row]] = row
    return first, following


def mlpoly(
    x: cython.const[cython.double][:, ::1],
    y: cython.const[cython.double][::1],
    low: cython.const[cython.double][:],
    high: cython.const[cython.double][:],
    squared: cython.bint,
    period: cython.const[cython.Py_ssize_t][::1],
    known: cython.const[cython.Py_ssize_t][::1],
    periods: cython.Py_ssize_t,
    keep: cython.double,
    predictions: cython.double[::1],
    shares: cython.double[:, ::1],
) -> tuple:
    """Run MLpoly, filling `predictions`, and `shares` unless it has no rows.

    `low` and `high` are each row's costs of predicting too low and too high. Returns the last weights, and the square
    of a bound on every candidate's regret, which holds if nothing is forgotten.
    """
    count: cython.Py_ssize_t = x.shape[1]
    weights: cython.double[::1] = np.zeros(count)
    regret: cython.double[::1] = np.zeros(count)
    squares: cython.double[::1] = np.zeros(count)
    fresh: cython.double[::1] = np.zeros(count)
    rates: cython.double[::1] = np.zeros(count)
    first_made: cython.Py_ssize_t[::1]
    next_made: cython.Py_ssize_t[::1]
    first_due: cython.Py_ssize_t[::1]
    next_due: cython.Py_ssize_t[::1]
    first_made, next_made = _chains(known, periods + 1)
    first_due, next_due = _chains(period, periods)
    largest: cython.double = 0.0
    potential: cython.double = 0.0
    now: cython.Py_ssize_t
    row: cython.Py_ssize_t
    j: cython.Py_ssize_t
    for now in range(periods + 1):
        row = first_made[now]
        while row >= 0:
            predictions[row] = _average(x, row, weights, shares)
            row = next_made[row]
        if now == periods:
            break

        started: cython.bint = largest > 0
        largest *= keep * keep
        for j in range(count):
            regret[j] *= keep
            squares[j] *= keep * keep
            fresh[j] = 0.0
        row = first_due[now]
        while row >= 0:
            own: cython.double = predictions[row]
            miss: cython.double = own - y[row]
            if fabs(miss) > ROUNDING * (fabs(own) if y[row] != 0 else _least(x, row)):
                slope: cython.double = high[row] if miss > 0 else -low[row]
                if squared:
                    slope *= 2 * fabs(miss)
                for j in range(count):
                    if not isnan(x[row, j]):
                        step: cython.double = slope * (own - x[row, j])
                        fresh[j] += step
                        squares[j] += step * step
                        largest = max(largest, step * step)
            row = next_due[row]

        # The rates never rise, so either those before the period or those after it bound the potential's growth.
        before: cython.double = 0.0
        after: cython.double = 0.0
        for j in range(count):
            growth: cython.double = fresh[j] * (2 * max(regret[j], 0.0) + fresh[j])
            before += rates[j] * growth
            rates[j] = 1 / (squares[j] + largest + TINY) if largest > 0 else 0.0
            after += rates[j] * growth
            regret[j] += fresh[j]
            weight: cython.double = rates[j] * regret[j]
            weights[j] = weight if regret[j] > 0 and weight * regret[j] > FAINT_SQUARE else 0.0
        potential += min(before, after) if started else after
    return np.asarray(weights), potential * (np.max(squares) + largest)


def accumulate(
    values: cython.const[cython.double][:, ::1], slot: cython.const[cython.Py_ssize_t][::1], sums: cython.double[:, ::1]
) -> None:
    """Add each row of `values` to the row of `sums` that `slot` names, unless that is negative."""
    row: cython.Py_ssize_t
    j: cython.Py_ssize_t
    for row in range(values.shape[0]):
        if slot[row] >= 0:
            for j in range(values.shape[1]):
                sums[slot[row], j] += values[row, j]


def carry(sums: cython.double[:, ::1], keep: cython.const[cython.double][:]) -> None:
    """Turn `sums` into running totals: each row gains its `keep` times the total before it."""
    row: cython.Py_ssize_t
    j: cython.Py_ssize_t
    for row in range(1, sums.shape[0]):
        for j in range(sums.shape[1]):
            sums[row, j] += keep[row] * sums[row - 1, j]


def runner_up(values: cython.double[::1], keep: cython.const[cython.double][:]) -> None:
    """Replace each of `values`, none negative, by the second largest so far, earlier ones shrinking by `keep`."""
    first: cython.double = 0.0
    second: cython.double = 0.0
    row: cython.Py_ssize_t
    for row in range(values.shape[0]):
        first *= keep[row]
        second = max(second * keep[row], min(first, values[row]))
        first = max(first, values[row])
        values[row] = second


def trim(
    values: cython.const[cython.double][:, ::1],
    order: cython.const[cython.Py_ssize_t][:, ::1],
    weights: cython.double[:, ::1],
    cut: cython.double,
) -> None:
    """Take the share `cut` from each end of each row's weights, which sum to 1 before and after.

    `order` sorts each row's values. Equal values lose alike, so that the order of the columns does not matter.
    """
    row: cython.Py_ssize_t
    rank: cython.Py_ssize_t
    tied: cython.Py_ssize_t
    count: cython.Py_ssize_t = values.shape[1]
    for row in range(values.shape[0]):
        start: cython.Py_ssize_t = 0
        below: cython.double = 0.0
        mass: cython.double = 0.0
        for rank in range(count):
            mass += weights[row, order[row, rank]]
            if rank + 1 == count or values[row, order[row, rank + 1]] != values[row, order[row, rank]]:
                left: cython.double = min(below + mass, 1 - cut) - max(below, cut)
                factor: cython.double = left / mass / (1 - 2 * cut) if left > 0 else 0.0
                for tied in range(start, rank + 1):
                    weights[row, order[row, tied]] *= factor
                start, below, mass = rank + 1, below + mass, 0.0
