import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from pastream._base.roots import root_between


@given(st.lists(st.floats(1e-12, 1e-2), min_size=1, max_size=30), st.integers(30, 60))
def test_it_agrees_with_scipy_on_a_share(chances, edges):
    def slope(share):
        return float((1 / (np.array(chances) + share)).sum() - edges)

    assert root_between(slope, 0.0, 1.0) == pytest.approx(brentq(slope, 0, 1, xtol=1e-300), rel=1e-13)


@pytest.mark.parametrize(
    "function", [lambda x: math.exp(x) - math.e, lambda x: (x - 1) ** 9, lambda x: math.copysign(1, x - 1)]
)
def test_it_ends_on_flat_and_broken_functions_from_either_side(function):
    assert root_between(function, -30.0, 7.0, 1e-12) == pytest.approx(1, abs=1e-11)
    assert root_between(function, 7.0, -30.0) == pytest.approx(1, abs=1e-14)
