from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proofmass import DataError, Recording
from proofmass.testing import run_step
from proofmass_plugins.toolkit.models.ieee1293 import corrector, nonlinear_calibration
from proofmass_plugins.toolkit.models.ieee1293_inverse import inverse
from proofmass_plugins.toolkit.models.ieee1293_terms import (
    POWERS,
    SYMBOLS,
    coefficient_rows,
    forward,
)
from proofmass_plugins.toolkit.models.linear import model_settings


def random_sensor(rng, axes):
    rows = rng.uniform(-1, 1, (axes, len(SYMBOLS))) * [
        0.02 * 0.02 / 50.0 ** (p - 1) for p in POWERS.values()
    ]
    rows[:, :3] = [2.5, 0, 0.02]
    return rows * rng.choice([-1, 1], (axes, 1))


def calibration_of(rows, extra=(), **settings):
    elements = [(axis, symbol) for axis in range(len(rows)) for symbol in SYMBOLS]
    elements += [(axis, symbol) for axis in range(len(rows)) for symbol, _ in extra]
    values = np.r_[rows.ravel(), [value for _ in rows for _, value in extra]]
    root = 1e-4 * values[:, None] * np.random.default_rng(0).standard_normal((len(values),) * 2)
    settings |= model_settings(["ax", "ay", "az"][: len(rows)], "V", "m/s^2", None)
    return nonlinear_calibration(elements, values, root @ root.T, settings)


def test_the_model_is_the_one_written_out():
    c = dict(zip(SYMBOLS, np.arange(2.0, 16), strict=True))
    x, y, z = 0.5, -2.0, 3.0
    i, p, o = y, z, x
    expected = (
        c["O"]
        - c["Oa"]
        + c["K"] * i
        + c["Ka"] * abs(i)
        + c["Koq"] * i * abs(i)
        + c["K2"] * i**2
        + c["K3"] * i**3
        + c["delta_o"] * p
        - c["delta_p"] * o
        + c["Kip"] * i * p
        + c["Kio"] * i * o
        + c["Kpo"] * p * o
        + c["Kpp"] * p**2
        + c["Koo"] * o**2
    )
    assert forward(coefficient_rows(3, **c), np.array([[x, y, z]]))[0, 1] == pytest.approx(expected)


@given(st.integers(0, 10**6), st.sampled_from([1, 3]))
def test_inverse_undoes_forward(seed, axes):
    rng = np.random.default_rng(seed)
    rows, truth = random_sensor(rng, axes), rng.uniform(-50, 50, (50, axes))
    truth[0] = 0
    np.testing.assert_allclose(inverse(rows, forward(rows, truth)), truth, atol=1e-10)


def test_a_parabola_is_solved_on_the_near_side_and_not_beyond_its_top():
    raw = np.array([-3, 0.9, 0.999999, 1.01, np.nan, np.inf])[:, None]
    found = inverse(coefficient_rows(K=2, K2=-1), raw)[:, 0]
    np.testing.assert_allclose(found[:3], 1 - np.sqrt(1 - raw[:3, 0]), rtol=1e-9)
    assert np.isnan(found[3:]).all()


@pytest.mark.parametrize("terms", [{"K3": -1}, {"K2": -1, "K3": 0.2}])
def test_a_root_on_a_far_branch_is_no_solution(terms):
    found = inverse(coefficient_rows(3, K=1, **terms), np.array([[5.0, 5, 0], [0.2, 0.2, 0]]))
    assert np.isnan(found[0]).all()
    assert np.all((found[1] >= 0) & (found[1] < 0.3))


def test_a_reading_inside_the_step_at_zero_means_zero():
    found = inverse(coefficient_rows(K=2, Oa=0.1), np.array([[-2.1], [0.05], [2.1]]))
    np.testing.assert_allclose(found[:, 0], [-1, 0, 1])


@pytest.mark.parametrize("axes", [1, 3])
@pytest.mark.parametrize("thermal", [False, True])
def test_the_uncertainty_is_that_of_the_parameters(axes, thermal):
    rng = np.random.default_rng(axes)
    rows, extras = random_sensor(rng, axes), {"temperature": np.array([-30.0, 25, 80])}
    slopes = [
        ("offset_coefficient", 0.01),
        ("scale_coefficient", 1e-4),
        ("scale_coefficient_2", 1e-6),
    ]
    calibration = (
        calibration_of(rows, slopes, reference_temperature=25) if thermal else calibration_of(rows)
    )
    raw = forward(rows, rng.uniform(-30, 30, (3, axes)))
    values, u = corrector(calibration)(raw, extras)

    def shifted(change):
        parameters = {
            name: type(q)(
                q.value + change[calibration.indices(name)].reshape(q.value.shape), labels=q.labels
            )
            for name, q in calibration.parameters.items()
        }
        return corrector(replace(calibration, parameters=parameters))(raw, extras)[0] - values

    sizes = np.fmax(np.sqrt(np.diag(calibration.covariance)), 1e-300)
    slopes = np.array(
        [
            shifted(1e-3 * step) / 1e-3 / size
            for step, size in zip(np.diag(sizes), sizes, strict=True)
        ]
    )
    slopes[sizes == 1e-300] = 0
    expected = np.einsum("pna,pq,qna->na", slopes, calibration.covariance, slopes)
    np.testing.assert_allclose(u, np.sqrt(expected), rtol=1e-3)


def test_apply_flags_samples_with_no_solution():
    calibration = calibration_of(coefficient_rows(K=2, K2=-1))
    outcome = run_step(
        "apply_calibration", Recording.from_arrays({"ax": [0.75, 1.5]}, "V", rate=1), calibration
    )
    found = outcome.value[0].read()
    np.testing.assert_allclose(found["ax"], [0.5, np.nan])
    assert "no_solution" in outcome.warnings


def test_an_undetermined_calibration_is_refused():
    with pytest.raises(DataError, match="K2 undetermined"):
        corrector(calibration_of(coefficient_rows(K=1, K2=np.nan)))
