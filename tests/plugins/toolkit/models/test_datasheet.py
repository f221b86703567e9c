import numpy as np
import pytest

from proofmass import Recording
from proofmass.testing import run_demo, run_recipe
from proofmass_plugins.toolkit import linear_calibration, model_settings
from proofmass_plugins.toolkit.poses.directions import parse_directions

G = 9.80665


def headline(scale, offset, unit, output, covariance=None):
    covariance = 1e-12 * np.eye(2) if covariance is None else covariance
    settings = model_settings(["a"], unit, output, None)
    return linear_calibration(
        np.array([[scale]]), np.array([offset]), covariance, settings
    ).headline


@pytest.mark.parametrize(
    ("given", "sensitivity", "offset"),
    [
        ((G / 0.3, 1.68, "V", "m/s^2"), (300, "mV/g"), ("zero-g", 100, "mg", "from 1.65 V")),
        ((G / 4096, -512, "count", "m/s^2"), (4096, "count/g"), ("zero-g", -125, "mg", "")),
        ((G / 64, 520, None, "m/s^2"), (64, "raw/g"), ("zero-g", 125, "mg", "from 512 raw")),
        ((G / 0.98, 0.02, "g", "m/s^2"), (0.98, "1"), ("zero-g", 20, "mg", "")),
        ((1 / 1.071, np.radians(2), "rad/s", "rad/s"), (1.071, "1"), ("zero-rate", 2, "deg/s", "")),
        (
            (np.radians(1 / 131), 262, "count", "rad/s"),
            (131, "count/(deg/s)"),
            ("zero-rate", 2, "deg/s", ""),
        ),
        ((1e-6 / 1.1, 12.0, "uT", "T"), (1.1, "1"), ("zero-field", 12, "uT", "")),
    ],
)
def test_figures_are_in_a_datasheet_s_units(given, sensitivity, offset):
    found = headline(*given)
    scale, zero = found["sensitivity"], found[f"{offset[0]} offset"]
    assert (scale.value[0], scale.unit) == (pytest.approx(sensitivity[0]), sensitivity[1])
    assert (zero.value[0], zero.unit, zero.description) == (pytest.approx(offset[1]), *offset[2:])


def test_a_zero_that_is_near_no_usual_one_stays_a_reading():
    assert list(headline(G / 68, 338, "count", "m/s^2")) == ["sensitivity", "zero-g output"]


def test_the_offset_in_mg_has_the_uncertainty_of_the_scale_too():
    covariance = np.array([[0.3**2, -0.6 * 0.3 * 4e-4], [-0.6 * 0.3 * 4e-4, 4e-4**2]])
    found = headline(32.0, 1.69, "V", "m/s^2", covariance)["zero-g offset"]
    scale, offset = np.random.default_rng(0).multivariate_normal([32, 1.69], covariance, 50_000).T
    drawn = 1000 * scale * (offset - 1.65) / G
    assert found.u[0] == pytest.approx(drawn.std(), rel=0.02)
    assert np.ravel(found.interval95) == pytest.approx(np.quantile(drawn, [0.025, 0.975]), abs=0.06)
    assert np.isnan(headline(32.0, 1.69, "V", "m/s^2", covariance * np.nan)["zero-g offset"].u)


def test_the_error_before_is_that_of_the_readings_as_they_are():
    rng, up = np.random.default_rng(0), parse_directions("box12")
    means = up * [1.02, 0.99, 1.0] + [0.03, 0, -0.02]
    raw = np.repeat(means, 200, axis=0) + 1e-3 * rng.standard_normal((2400, 3))
    log = Recording.from_arrays(dict(zip(["ax", "ay", "az"], raw.T, strict=True)), "g", rate=100)
    result = run_recipe("one-step", log, settings={"poses": "box12", "draws": 0}, skip=["report"])
    errors = result["calibration"].headline["rms error"]
    assert errors.unit == "mg"
    assert errors.value[0] == pytest.approx(1000 * np.sqrt(np.mean((means - up) ** 2)), rel=0.01)
    assert errors.value[1] == pytest.approx(np.sqrt(24 / 36 / 200), rel=0.4)


def test_a_fit_without_spare_turns_claims_no_error_after(tmp_path):
    result, _ = run_demo("ferraris", tmp_path, settings={"draws": 0}, skip=["report"])
    before, after = result["gyroscope"].headline["rms error"].value
    assert before > 1 and np.isnan(after)
