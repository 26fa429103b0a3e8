"""When a disagreement with AMICI stands."""

import numpy as np
import pytest

from epistrata.analysis.calibrate.cross_check import _checked_gaps


@pytest.mark.parametrize(
    ("grades", "right"),
    [
        ([[1, 1, 2], [1, 1, 1]], [0, 0, 0]),
        ([[1, 1, 2], [1, 1, 2.001], [1, 1, 2.001]], [0, 0, 0.5]),
        ([[1, 1, 4], [1, 1, 2], [1, 1, 2]], [0, 0]),
        ([[4, 1, 1], [2, 1, 1]], [0.5, 0, 0]),
        ([[1, 4, 4], [1, 2, 2]], [0, 0.5, 0.5]),
    ],
    ids=["mended", "confirmed", "one unsettled", "the optimum unsettled", "most unsettled"],
)
def test_only_a_few_draws_that_amici_cannot_settle_are_left_out(grades, right):
    ours, *theirs = ({"deaths": np.array([own], float).T} for own in ([1, 1, 1], *grades))
    assert _checked_gaps(ours, iter(theirs))[0] == pytest.approx(right, abs=1e-3)
