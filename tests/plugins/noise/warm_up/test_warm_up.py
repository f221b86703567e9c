import numpy as np
import pytest
from scipy.optimize import curve_fit
from statsmodels.stats.diagnostic import acorr_ljungbox

import proofmass
from proofmass import DataError, Recording
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.noise.warm_up import fit as settling
from proofmass_plugins.noise.warm_up.model import corrector
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from proofmass_plugins.toolkit.uncertainty.scatter import ljung_box

TIME = np.arange(1000.0)


def bias(time, initial=2.0, change=-1.0, time_constant=120.0):
    return initial + change * (1 - np.exp(-time / time_constant))


def noise(count=1000, seed=0):
    return 0.05 * np.random.default_rng(seed).standard_normal(count)


def fit(values, rate=1.0, **options):
    return run_step("warm_up", Recording.from_arrays({"y": values}, "V", rate=rate), **options)


def test_equal_to_scipys_fit_on_white_noise():
    values = bias(TIME) + noise()
    theirs, covariance = curve_fit(bias, TIME, values, [2, -1, 100])
    ours = fit(values, tolerance=0.01).value
    np.testing.assert_allclose(ours.vector, theirs, rtol=1e-5)
    np.testing.assert_allclose(ours.covariance, covariance, rtol=0.02)
    assert ours["settling_time"].value == pytest.approx(
        theirs[2] * np.log(-theirs[1] / 0.01), rel=1e-4
    )
    assert ours.diagnostics["white"] == [True]


@pytest.mark.parametrize("gap", [slice(0), slice(0, 700), slice(3000, 9000)])
def test_a_noise_free_record_is_recovered_through_averaging_and_gaps(gap):
    values = bias(np.arange(50_000) / 50)
    values[gap] = np.nan
    outcome = fit(values, 50)
    np.testing.assert_allclose(outcome.value.vector, [2, -1, 120], rtol=1e-5)
    assert set(outcome.warnings) <= {"gaps"}


def test_whiteness_equals_statsmodels_and_fails_on_a_second_time_constant():
    residuals = noise() - noise().mean()
    ours = ljung_box(settling.lagged_products(residuals, 1000), 1000)
    assert ours == pytest.approx(acorr_ljungbox(residuals, [20])["lb_pvalue"].iloc[0])
    outcome = fit(bias(TIME) + bias(TIME, 0, 1, 15) + noise() / 3)
    assert "second time constant" in outcome.warnings["not_white"]


def test_records_that_cannot_answer_say_why():
    with pytest.raises(DataError, match=r"3 s is too short"):
        fit(bias(np.arange(300) / 100) + noise(300), 100)
    with pytest.raises(DataError, match="still drifting"):
        fit(TIME / 500 + noise())
    flat = fit(2 + noise())
    assert "no_warm_up" in flat.warnings
    assert corrector(flat.value)(np.ones((2, 1)), {"time": np.zeros(2)})[0].tolist() == [[1], [1]]
    assert "moving" in fit(bias(TIME, change=-20) + noise() + 3 * (TIME > 600)).warnings


def test_the_model_applies(tmp_path):
    result, demo = run_demo("warm-up", tmp_path, out=tmp_path / "out", skip=["report"])
    truth = demo.truth["warm_up"]
    assert not result.warnings
    for name, true in truth.items():
        assert np.all(np.abs(result["warm_up"][name].value - true) < 4 * result["warm_up"][name].u)
    settings = {"calibration": tmp_path / "out" / "calibration.json"}
    applied = proofmass.run("apply", tmp_path / "data", settings=settings, skip=["write", "report"])
    corrected = applied["calibrated"][0].array(["ax", "ay", "az"])
    np.testing.assert_allclose(
        corrected[:500].mean(axis=0), truth["initial"] + truth["change"], atol=6e-4
    )


@pytest.mark.parametrize("remove_bias", [False, True])
def test_the_applied_uncertainty_is_that_of_the_parameters(remove_bias):
    model, time = (
        fit(bias(TIME) + noise(), remove_bias=remove_bias).value,
        np.array([0, 100, 400.0]),
    )
    values, u = corrector(model)(bias(time)[:, None], {"time": time})
    draws = np.random.default_rng(0).multivariate_normal(model.vector, model.covariance, 4000).T
    removed = bias(time[:, None], *draws) - (0 if remove_bias else draws[0] + draws[1])
    np.testing.assert_allclose(u[:, 0], removed.std(axis=1), rtol=0.05)
    np.testing.assert_allclose(values[:, 0], 0 if remove_bias else 1, atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("drift", [{}, {"bias_instability": 0.02}])
def test_coverage(drift):
    def lab(rng):
        values = bias(TIME) + simulate_noise(rng, 1000, 1, white_noise=0.05, **drift)
        truth = {"change": -1, "time_constant": 120, "settling_time": 120 * np.log(50)}
        # Flicker noise has no mean, so there is no true level to find in it.
        return fit(values, tolerance=0.02).value, truth | (
            {} if drift else {"initial": 2, "final": 1}
        )

    check_coverage(lab)
