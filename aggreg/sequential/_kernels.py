# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# mypy: disable-error-code="valid-type, attr-defined, index, name-defined"
"""The loops that NumPy cannot vectorise, in Cython's pure-Python mode: one source runs compiled or interpreted.

Nothing here checks an index: the callers pass arrays whose shapes agree.
"""

import cython
import numpy as np

if cython.compiled:
    from cython.cimports.libc.math import exp, fabs, isnan, log
else:
    from math import exp, fabs, isnan, log

# A difference this small beside its terms is rounding. Its sign must not steer the weights.
ROUNDING = cython.declare(cython.double, 4e-15)
TIE = cython.declare(cython.double, 1e-9)  # the same for experts, which have been through many more sums
NEGLIGIBLE_SQUARE = cython.declare(cython.double, 1e-26)
TINY = cython.declare(cython.double, 1e-300)
# The `power` that stands for log loss, and the least probability that it may take the log of.
LOG = cython.declare(cython.int, 0)
EDGE = cython.declare(cython.double, 1e-6)
# No weight falls below e to this power of its prior, so that the experts present always have some between them.
LEAST_EXPONENT = cython.declare(cython.double, -200.0)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _score(excess: cython.double, low: cython.double, high: cython.double, power: cython.int) -> cython.double:
    """The loss of a prediction that is `excess` above the outcome, given the costs of being too low and too high."""
    cost: cython.double = high if excess > 0 else low
    if power == LOG:
        return -cost * log(max(1 - fabs(excess), EDGE))
    if power == 2:
        return cost * excess * excess
    return cost * fabs(excess)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _slope(
    excess: cython.double, low: cython.double, high: cython.double, power: cython.int, edge: cython.double
) -> cython.double:
    """The derivative of `_score`, away from 0. Under log loss, no probability counts as less than `edge`."""
    slope: cython.double = high if excess > 0 else -low
    if power == LOG:
        return slope / max(1 - fabs(excess), edge)
    if power == 2:
        return slope * (2 * fabs(excess))
    return slope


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


@cython.cfunc
@cython.exceptval(check=False)
def _largest(x: cython.const[cython.double][:, ::1], row: cython.Py_ssize_t) -> cython.double:
    """The size of the row's largest value."""
    j: cython.Py_ssize_t
    largest: cython.double = 0.0
    for j in range(x.shape[1]):
        if fabs(x[row, j]) > largest:
            largest = fabs(x[row, j])
    return largest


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
    power: cython.int,
    edges: cython.const[cython.double][:],
    period: cython.const[cython.Py_ssize_t][::1],
    known: cython.const[cython.Py_ssize_t][::1],
    periods: cython.Py_ssize_t,
    discount: cython.double,
    predictions: cython.double[::1],
    shares: cython.double[:, ::1],
) -> tuple:
    """Run MLpoly, filling `predictions`, and `shares` unless it has no rows.

    `low` and `high` are each row's costs of predicting too low and too high, and `edges` has each period's `edge` for
    `_slope`. Returns the last weights, each candidate's linearised regret, and the square of a bound on that, which
    holds if nothing is discounted.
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
        largest *= discount * discount
        for j in range(count):
            regret[j] *= discount
            squares[j] *= discount * discount
            fresh[j] = 0.0
        row = first_due[now]
        while row >= 0:
            own: cython.double = predictions[row]
            excess: cython.double = own - y[row]
            if fabs(excess) > ROUNDING * (fabs(own) if y[row] != 0 else _least(x, row)):
                slope: cython.double = _slope(excess, low[row], high[row], power, edges[now])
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
            weights[j] = weight if regret[j] > 0 and weight * regret[j] > NEGLIGIBLE_SQUARE else 0.0
        potential += min(before, after) if started else after
    return np.asarray(weights), np.asarray(regret), potential * (np.asarray(squares) + largest)


@cython.cfunc
@cython.exceptval(check=False)
def _soft_maximum(regret: cython.double[::1], prior: cython.double[::1], rate: cython.double) -> cython.double:
    """The log of the prior mean of exp(rate × regret), divided by the rate. The first expert has some prior."""
    k: cython.Py_ssize_t
    top: cython.double = regret[0]
    for k in range(regret.shape[0]):
        if prior[k] > 0:
            top = max(top, regret[k])
    total: cython.double = 0.0
    for k in range(regret.shape[0]):
        if prior[k] > 0:
            total += prior[k] * exp(rate * (regret[k] - top))
    return top + log(total) / rate


def adahedge(
    x: cython.const[cython.double][:, ::1],
    y: cython.const[cython.double][::1],
    low: cython.const[cython.double][:],
    high: cython.const[cython.double][:],
    power: cython.int,
    linearised: cython.bint,
    period: cython.const[cython.Py_ssize_t][::1],
    known: cython.const[cython.Py_ssize_t][::1],
    discounts: cython.const[cython.double][:],
    least_gaps: cython.const[cython.double][:],
    own_priors: cython.const[cython.double][::1],
    shared_prior: cython.double,
    boldness: cython.double,
) -> tuple:
    """Run AdaHedge on the experts `x`. The learning rate is `boldness` over the total mixability gap.

    The first experts have `own_priors`. The others split `shared_prior` among as many of them as have been seen.
    Returns the weights after each period, the regret to each expert, and a bound on that, which holds if nothing is
    discounted.
    """
    count: cython.Py_ssize_t = x.shape[1]
    periods: cython.Py_ssize_t = discounts.shape[0]
    first_shared: cython.Py_ssize_t = own_priors.shape[0]
    weights: cython.double[:, ::1] = np.zeros((periods + 1, count))  # by the number of periods known
    weights[0, 0] = 1.0
    prior: cython.double[::1] = np.append(own_priors, np.zeros(count - first_shared))  # 0 until seen
    regret: cython.double[::1] = np.zeros(count)
    no_shares: cython.double[:, ::1] = np.zeros((0, count))
    first_due: cython.Py_ssize_t[::1]
    next_due: cython.Py_ssize_t[::1]
    first_due, next_due = _chains(period, periods)
    gap: cython.double = 0.0
    each_prior: cython.double = shared_prior
    now: cython.Py_ssize_t
    row: cython.Py_ssize_t
    k: cython.Py_ssize_t
    for now in range(periods):
        gap = gap * discounts[now] if gap > TINY else least_gaps[now]
        for k in range(count):
            regret[k] *= discounts[now]
        started: cython.bint = gap > TINY
        before: cython.double = _soft_maximum(regret, prior, boldness / gap) if started and now else 0.0

        row = first_due[now]
        while row >= 0:
            own: cython.double = _average(x, row, weights[known[row]], no_shares)
            own_loss: cython.double = _score(own - y[row], low[row], high[row], power)
            slope: cython.double = 0.0
            if linearised and fabs(own - y[row]) > TIE * _largest(x, row):
                slope = _slope(own - y[row], low[row], high[row], power, EDGE)
            for k in range(count):
                if isnan(x[row, k]):
                    continue
                if k >= first_shared:
                    prior[k] = each_prior
                if linearised:
                    regret[k] += slope * (own - x[row, k])
                else:
                    regret[k] += own_loss - _score(x[row, k] - y[row], low[row], high[row], power)
            row = next_due[row]

        seen: cython.double = 0.0
        for k in range(first_shared, count):
            if prior[k] > 0:
                seen += 1
        each_prior = shared_prior / max(seen, 1.0)
        best: cython.double = 0.0
        for k in range(count):
            best = max(best, regret[k])
            if k >= first_shared and prior[k] > 0:
                prior[k] = each_prior

        if started:
            gap += max(_soft_maximum(regret, prior, boldness / gap) - before, 0.0)
        else:
            gap = max(gap, best)
        gap = max(gap, least_gaps[now])
        for k in range(count):
            exponent: cython.double = boldness * (regret[k] - best) / gap if gap > TINY else 0.0
            weights[now + 1, k] = (prior[k] if k < first_shared else each_prior) * exp(max(exponent, LEAST_EXPONENT))

    priors = np.append(own_priors, np.full(count - first_shared, each_prior))
    return np.asarray(weights)[1:], np.asarray(regret), gap * (1 - np.log(priors + TINY) / boldness)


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


def carry(sums: cython.double[:, ::1], discounts: cython.const[cython.double][:]) -> None:
    """Turn `sums` into running totals: each row gains its discount times the total before it."""
    row: cython.Py_ssize_t
    j: cython.Py_ssize_t
    for row in range(1, sums.shape[0]):
        for j in range(sums.shape[1]):
            sums[row, j] += discounts[row] * sums[row - 1, j]


def second_largest(
    values: cython.double[::1], confirmed: cython.const[cython.double][:], discounts: cython.const[cython.double][:]
) -> None:
    """Replace each of `values`, none negative, by the second largest so far, with earlier ones discounted.

    A `confirmed` size counts as having occurred twice.
    """
    first: cython.double = 0.0
    second: cython.double = 0.0
    row: cython.Py_ssize_t
    for row in range(values.shape[0]):
        first *= discounts[row]
        second = max(second * discounts[row], min(first, values[row]), confirmed[row])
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
