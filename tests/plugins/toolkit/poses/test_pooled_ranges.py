"""Pooling by ranges of poses gives what comparing each pose with all others gives."""

import numpy as np

from proofmass_plugins.toolkit.poses.pooling import _pooled


def test_each_pose_shares_the_density_of_those_alike():
    rng, counts = np.random.default_rng(0), np.full((40, 1), 100)
    std = np.exp(rng.standard_normal((40, 1)))
    u = std * np.exp(rng.standard_normal(std.shape)) / 10
    std[0], plain = np.nan, u.copy()
    for at in range(1, 40):
        ratios = std / std[at]
        alike = (ratios < 2) & (ratios > 0.5)
        alike &= u**2 <= 9 * np.median(u[alike] ** 2)
        if alike[at]:
            plain[at] = np.sqrt(np.mean(u[alike] ** 2) / min(np.mean(ratios[alike] ** 2), 1))
    assert 1 < np.sum(plain == u) < 20
    assert np.allclose(_pooled(u, std, counts), plain, rtol=1e-12, atol=0)
