import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from proofmass.fitting import generalised_least_squares
from proofmass_plugins.toolkit.uncertainty.outliers import leave_one_out
from proofmass_plugins.toolkit.uncertainty.scatter import assess_scatter, ljung_box

LINE = np.vander(np.linspace(0, 1, 12), 2)
ONES = np.ones((12, 1, 1))


def test_generalised_least_squares_agrees_with_statsmodels():
    rng = np.random.default_rng(0)
    design, observed, roots = (rng.normal(size=s) for s in [(9, 3, 4), (9, 3), (9, 3, 3)])
    covariances = roots @ roots.transpose(0, 2, 1) + np.eye(3)
    fit = generalised_least_squares(design, observed, covariances)
    peer = sm.GLS(observed.ravel(), design.reshape(-1, 4), linalg.block_diag(*covariances)).fit()
    assert fit.values == pytest.approx(peer.params)
    assert fit.covariance(covariances) == pytest.approx(peer.normalized_cov_params)
    assert (fit.chi2, fit.dof) == pytest.approx((peer.ssr, peer.df_resid))
    design[..., 3] = design[..., 2]
    assert list(generalised_least_squares(design, observed).determined) == [1, 1, 0, 0]


def test_leave_one_out_is_the_bonferroni_outlier_test():
    readings = np.random.default_rng(1).normal(size=12) + 9 * (np.arange(12) == 4)
    peer = sm.OLS(readings, LINE).fit()
    test = leave_one_out(LINE[:, None], peer.resid[:, None])
    assert test.p_value == pytest.approx(peer.outlier_test()[:, 2].min(), rel=1e-4)
    assert test.suspects == [4]


def test_few_sound_experiments_have_a_suspect():
    rng = np.random.default_rng(2)
    design = rng.normal(size=(14, 3, 12))
    named = [bool(leave_one_out(design, rng.normal(size=(14, 3))).suspects) for _ in range(1000)]
    assert 2 <= sum(named) <= 20


@pytest.mark.parametrize(
    ("p_value", "complete", "basis", "warned"),
    [
        (0.11, True, "stated", False),
        (0.09, True, "exceeded", False),
        (0.009, True, "exceeded", True),
        (0.009, False, "scatter", False),
    ],
)
def test_the_basis(p_value, complete, basis, warned):
    residuals = sm.OLS(np.random.default_rng(3).normal(size=12), LINE).fit().resid
    residuals *= np.sqrt(stats.chi2.isf(p_value, 10) / (residuals @ residuals))
    test = assess_scatter(LINE[:, None], residuals[:, None], ONES, [ONES], complete)
    assert (test.basis, test.deserves_warning) == (basis, warned)
    variance = 1 if basis == "stated" else residuals @ residuals / 10
    assert test.inflated(ONES, [ONES]) == pytest.approx(variance * ONES)


def test_with_nothing_stated_the_interval_is_students():
    residuals = sm.OLS(np.random.default_rng(4).normal(size=12), LINE).fit().resid
    test = assess_scatter(LINE[:, None], residuals[:, None], 0 * ONES, [ONES], False)
    expected = stats.t.isf(0.025, 10) * np.sqrt(residuals @ residuals / 10)
    assert test.half_widths(np.zeros(1), np.ones((1, 1))) == pytest.approx([expected], rel=0.01)
    exact = assess_scatter(LINE[:2, None], np.zeros((2, 1)), ONES[:2], [ONES[:2]], False)
    assert exact.basis == "unknown"


def test_ljung_box_agrees_with_statsmodels():
    x = np.random.default_rng(5).normal(size=300)
    x -= x.mean()
    products = np.array([x[lag:] @ x[: 300 - lag] for lag in range(11)])
    assert ljung_box(products, 300) == pytest.approx(acorr_ljungbox(x, [10]).lb_pvalue.iloc[0])


def test_thousands_of_residuals_give_the_textbook_variance():
    line, ones = np.vander(np.linspace(0, 1, 3000), 2), np.ones((3000, 1, 1))
    peer = sm.OLS(np.random.default_rng(6).normal(size=3000), line).fit()
    test = assess_scatter(line[:, None], peer.resid[:, None], 0 * ones, [ones], False)
    expected = stats.t.isf(0.025, 2998) * np.sqrt(peer.scale)
    assert test.half_widths(np.zeros(1), np.ones((1, 1))) == pytest.approx([expected])
