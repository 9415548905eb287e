"""Long series, on platforms whose default integer has 32 bits."""

import numpy as np

from aggreg.uncertainty import COVARIANCES, Dependence, sandwich


def test_the_bins_of_hac_do_not_need_a_default_integer_of_64_bits(monkeypatch):
    noise, wide = np.random.default_rng(0).normal(size=200_000), np.arange
    arguments = COVARIANCES["HAC"], np.ones((len(noise), 1)), noise, Dependence()
    expected = sandwich(*arguments).errors
    monkeypatch.setattr(np, "arange", lambda *ends, dtype=np.int32: wide(*ends, dtype=dtype))
    assert sandwich(*arguments).errors == expected
