"""A formula gives in compiled code what it gives in Python."""

import numpy as np
import pytest
from numba import njit

from proofmass_plugins.toolkit.compiled_formulas import formula, row


def test_every_operation_is_pythons():
    @formula
    def mixed(values: np.ndarray, at: int, pair: tuple[float, float]) -> tuple[float, float, float]:
        a, b = pair
        values[2 * at - 1] += sum(values[k] for k in range(2))
        return (1 - a) / b + 2 / a - -b * at, (3 - at) / (1 + at), 0

    def call(table, a):
        return mixed(row(table, 1), 2, (a, 0.7))

    ours, theirs = np.arange(12.0).reshape(3, 4), np.arange(12.0).reshape(3, 4)
    assert njit(call)(ours, 1.3) == call(theirs, 1.3)
    assert np.array_equal(ours, theirs) and ours[1, 3] == 16


@pytest.mark.parametrize("condition", [bool, lambda x: x == 0, lambda x: x > 0])
def test_a_condition_is_refused(condition):
    @formula
    def chosen(x: float) -> float:
        return x if condition(x) else -x

    with pytest.raises(TypeError):
        njit(lambda x: chosen(x))(1.0)
