"""The losses themselves, apart from any fit."""

import numpy as np
import pytest
from scipy.special import expit, logit

from aggreg import AggregError
from aggreg._losses import EDGE, LOSSES

LOG = LOSSES["log"]


def test_log_loss_is_minus_the_log_of_the_probability_given_to_what_happened():
    y, p = np.array([1.0, 0, 1, 0]), np.array([0.9, 0.9, 0.2, 0.2])
    np.testing.assert_allclose(LOG.score(y - p), -np.log([0.9, 0.1, 0.2, 0.8]))
    np.testing.assert_allclose(LOG.score(np.array([1.0, -1, 0])), [-np.log(EDGE), -np.log(EDGE), 0])


@pytest.mark.parametrize("loss", LOSSES.values(), ids=list(LOSSES))
def test_a_slope_is_the_derivative_in_the_prediction(loss):
    errors, levels, step = np.array([-0.8, -0.1, 0.3, 0.95]), np.full(4, 0.3), 1e-7
    change = loss.score(errors - step, levels) - loss.score(errors + step, levels)
    np.testing.assert_allclose(loss.slope(errors, levels), change / (2 * step), rtol=1e-6)


def test_an_offset_acts_on_the_log_odds():
    candidates, offset = np.array([[0.2, 0.7], [0.5, np.nan]]), np.array([1.5, -2])
    expected = expit(logit(candidates) + offset[:, None])
    LOG.link.apply_offset(candidates, offset)
    np.testing.assert_allclose(candidates + offset[:, None], expected)


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        (0, [20, 70, 55], "'a' runs from 20 to 70.*percentage"),
        (1, [-2, 0.5, 1], "'b' runs from -2 to 1.*log odds"),
        (2, [0, 1, 2], "'y' holds 2.*one class against the rest"),
        (2, [1, 2, 2], "'y' holds 2.*Recode"),
        (2, [0, 0.4, 1], "'y' holds 0.4.*proportion"),
        (2, [1, np.nan, 1], "'y' is 1 in every row"),
    ],
)
def test_log_loss_names_the_column_that_it_cannot_score(column, values, message):
    table = np.array([[0, 0.5, 0], [np.nan, 0.2, 1], [1, 0.9, np.nan]])
    LOG.check(table, ["a", "b", "y"])
    table[:, column] = values
    with pytest.raises(AggregError, match=message):
        LOG.check(table, ["a", "b", "y"])
