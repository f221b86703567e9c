import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from proofmass_plugins.toolkit.moving_mean import moving_mean


@pytest.mark.parametrize("shape", [(1,), (5, 2), (20_000, 3)])
@pytest.mark.parametrize("width", [1, 4, 21])
def test_it_is_scipys(shape, width):
    values = np.random.default_rng(0).normal(9.8, 1, shape)
    np.testing.assert_allclose(
        moving_mean(values, width), uniform_filter1d(values, width, 0), 1e-11
    )
