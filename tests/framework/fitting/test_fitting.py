import re

import numpy as np
import pytest
from scipy import signal, stats

from proofmass import DataError, Estimate, Quantity, UsageError
from proofmass.fitting import (
    chi2_tail,
    coverage_factor,
    excess_scatter,
    f_tail,
    least_squares,
    mean_uncertainty,
    monte_carlo,
    propagate,
    t_tail,
)
from proofmass.testing import check_coverage


@pytest.mark.parametrize(("name", "digits"), [("Norris", 10), ("Pontius", 10), ("Filip", 7)])
def test_nist_certified_values(field_data, name, digits):
    path = field_data / "nist" / f"{name}.dat"
    certified = np.array(re.findall(r"^\s+B\d+\s+(\S+)\s+(\S+)\s*$", path.read_text(), re.M), float)
    y, x = np.loadtxt(path, skiprows=60).T
    fit = least_squares(np.vander(x, len(certified), increasing=True), y)
    np.testing.assert_allclose(fit.values, certified[:, 0], rtol=10.0**-digits)
    np.testing.assert_allclose(
        np.sqrt(np.diag(fit.covariance)), certified[:, 1], rtol=10.0**-digits
    )


def test_weighted_mean_matches_its_closed_form():
    y, sigma = np.array([1.0, 2.0, 4.0]), np.array([0.1, 0.2, 0.4])
    fit = least_squares(np.ones((3, 1)), y, sigma)
    assert fit.values[0] == pytest.approx(np.average(y, weights=sigma**-2))
    assert fit.covariance[0, 0] == pytest.approx(1 / np.sum(sigma**-2))


def test_undetermined_parameters_are_named_and_the_rest_survive():
    x = np.linspace(0, 1, 9)
    design = np.column_stack([np.ones(9), x, 1e6 * x, x**2, 0 * x])
    fit = least_squares(design, 2 + 3 * x - x**2, names=list("abcde"))
    assert (fit.undetermined, fit.rank) == (("b", "c", "e"), 3)
    np.testing.assert_allclose(fit.values, [2, np.nan, np.nan, -1, np.nan])
    np.testing.assert_allclose(design @ fit.null_space.T, 0, atol=1e-12)


def test_without_redundancy_the_uncertainty_is_unknown():
    fit = least_squares([[1, 0], [1, 1]], [1, 3])
    np.testing.assert_allclose(fit.values, [1, 2])
    assert np.isnan(fit.covariance).all()
    assert least_squares([[1, 0, 0], [1, 1, 1]], [1, 3]).undetermined == ("p1", "p2")


def test_missing_values_and_zero_weights_are_refused():
    with pytest.raises(DataError, match="missing"):
        least_squares([[1.0], [1.0]], [1, np.nan])
    with pytest.raises(DataError, match="positive"):
        least_squares([[1.0], [1.0]], [1, 2], [1, 0])


@pytest.mark.parametrize("dof", [0.5, 1, 2, 3.7, 24, 1000, 1e6])
def test_distributions_match_scipy(dof):
    assert coverage_factor(dof) == pytest.approx(stats.t.ppf(0.975, dof), rel=1e-8)
    for t in (0, 1e-9, 0.3, 2, 9):
        assert t_tail(t, dof) == pytest.approx(2 * stats.t.sf(t, dof), rel=1e-7, abs=0)
        assert f_tail(t, 3, dof) == pytest.approx(stats.f.sf(t, 3, dof), rel=1e-7, abs=0)
    for share in (0, 0.1, 1, 1.01, 3):
        assert chi2_tail(share * dof, dof) == pytest.approx(
            stats.chi2.sf(share * dof, dof), rel=1e-7, abs=0
        )


def test_monte_carlo_matches_a_lognormal_and_keeps_digits_beside_a_large_offset():
    def simulate(rng, count):
        z = rng.standard_normal(count)
        return np.column_stack([np.exp(0.5 * z), 1e9 + 1e-3 * z])

    found = monte_carlo(simulate, 200_000, np.random.default_rng(0))
    truth = stats.lognorm(0.5)
    np.testing.assert_allclose(found.u, [truth.std(), 1e-3], rtol=0.015)
    np.testing.assert_allclose(found.interval95[:, 0], truth.interval(0.95), rtol=0.015)
    assert found.converged
    again = monte_carlo(simulate, 200_000, np.random.default_rng(0))
    assert np.array_equal(again.covariance, found.covariance)


def test_monte_carlo_reports_what_did_not_converge_or_failed():
    rng = np.random.default_rng(0)
    assert not monte_carlo(lambda r, n: r.standard_cauchy((n, 1)), 100_000, rng).converged
    assert not monte_carlo(lambda r, n: r.standard_normal((n, 1)), 100, rng).converged
    half = monte_carlo(lambda r, n: np.where(r.random((n, 1)) < 0.5, np.nan, 1.0), 10_000, rng)
    assert half.failed == pytest.approx(5000, abs=250)
    with pytest.raises(UsageError, match="draws are out of range"):
        monte_carlo(lambda r, n: np.zeros((n, 1)), 10_000_001, rng)


def test_propagation_of_a_correlated_ratio():
    value, covariance = propagate(lambda v: [v[0] / v[1]], [2, 4], [[0.01, 0.02], [0.02, 0.09]])
    assert value[0] == 0.5
    assert covariance[0, 0] == pytest.approx(0.25 * (0.01 / 4 + 0.09 / 16 - 2 * 0.02 / 8))
    _, partly = propagate(lambda v: v, [1, 2], [[1, np.nan], [np.nan, np.nan]])
    np.testing.assert_allclose(np.diag(partly), [1, np.nan])


NOISES = {
    "white": lambda z: z,
    "first order": lambda z: signal.lfilter([1], [1, -0.95], z),
    "low-passed": lambda z: signal.sosfilt(signal.butter(4, 0.05, output="sos"), z),
    "hum": lambda z: z + 5 * np.sin(0.31 * np.arange(len(z)) + 100 * z[0]),
}


@pytest.mark.parametrize("kind", NOISES)
def test_the_uncertainty_of_a_mean_covers_the_truth(kind):
    def lab(rng):
        samples = NOISES[kind](rng.standard_normal(2500))[500:]
        u, dof = mean_uncertainty(samples)
        return Estimate({"mean": Quantity(samples.mean())}, [[u**2]], float(dof)), {"mean": 0.0}

    check_coverage(lab)


def test_the_coverage_check_fails_intervals_that_are_too_narrow_or_too_wide():
    for u in (0.7, 1.5):
        with pytest.raises(AssertionError, match="held the truth"):
            check_coverage(
                lambda rng, u=u: (Estimate({"x": Quantity(rng.normal())}, [[u**2]]), {"x": 0})
            )


@pytest.mark.parametrize("rows", [3, 4, 12, 400])
def test_scatter_with_nothing_stated_is_the_textbook_result(rows):
    x = np.linspace(0, 1, rows)
    design = np.column_stack([np.ones(rows), x])
    y = np.random.default_rng(1).normal(size=rows)
    fit = least_squares(design, y)
    ones = np.ones((rows, 1, 1))
    scatter = excess_scatter(design[:, None], fit.residuals[:, None], 0 * ones, [ones])
    exact = rows < 100  # more rows are taken in groups, which spends a few degrees of freedom
    assert scatter.variances[0] == pytest.approx(fit.chi2 / fit.dof, rel=1e-9 if exact else 0.02)
    half = scatter.half_widths(np.zeros(1), np.ones((1, 1)))[0]
    assert half == pytest.approx(
        stats.t.ppf(0.975, fit.dof) * np.sqrt(scatter.variances[0]), rel=0.01
    )
