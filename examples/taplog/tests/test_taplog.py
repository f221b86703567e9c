import numpy as np
import pytest
import taplog
from taplog.demo import RATE, tapped
from taplog.logger import write
from taplog.ringing import fit_tap
from taplog.suits import suits

from proofmass import DataError, Recording
from proofmass.testing import check_coverage, check_reader, run_demo, run_step


def fitted(signal):
    return run_step(fit_tap, Recording.from_arrays({"z": signal}, "g", rate=RATE))


def opened(path):
    return run_step("read", path, plugins=[taplog])


def test_the_reader_keeps_the_contract(tmp_path):
    accel = tapped(400, 0.02, np.random.default_rng(0))
    write(tmp_path / "tap.log", accel, RATE)
    (recording,) = check_reader(tmp_path / "tap.log", "taplog", plugins=[taplog])
    np.testing.assert_allclose(recording.array(["x", "y", "z"]), accel, atol=16 / 65534)


def test_a_flipped_bit_is_an_error_and_a_power_cut_a_warning(tmp_path):
    path = tmp_path / "tap.log"
    write(path, np.zeros((128, 3)), RATE)
    content = path.read_bytes()
    path.write_bytes(content[:-10])
    assert "truncated" in opened(path).warnings
    path.write_bytes(content[:-10] + b"\1" + content[-9:])
    with pytest.raises(DataError, match="frame 1"):
        opened(path).value[0].read()


def test_the_intervals_are_true():
    def lab(rng):
        truth = {"frequency": rng.uniform(150, 900), "damping": rng.uniform(0.005, 0.05)}
        return fitted(tapped(*truth.values(), rng)[:, 2]).value, truth

    check_coverage(lab)


def test_clipped_samples_are_left_out(tmp_path):
    write(tmp_path / "tap.log", tapped(400, 0.01, np.random.default_rng(0), peak_g=40), RATE)
    damping = run_step(fit_tap, opened(tmp_path / "tap.log").value).value["damping"]
    assert abs(damping.value - 0.01) < 4 * damping.u


def test_it_says_when_the_model_does_not_hold():
    rng = np.random.default_rng(0)
    two_modes = tapped(400, 0.02, rng) + tapped(130, 0.02, rng, peak_g=0.5)
    assert "misfit" in fitted(two_modes[:, 2]).warnings
    with pytest.raises(DataError, match="no ringing"):
        fitted(np.r_[0.5, rng.normal(0, 0.02, 2000)])


def test_the_recipe_finds_the_truth(tmp_path):
    result, demo = run_demo("tap-test", tmp_path, plugins=[taplog], skip=["report"])
    assert not result.warnings
    assert demo.truth["mount"]
    for name, true in demo.truth["mount"].items():
        assert abs(result["mount"][name].value - true) < 4 * result["mount"][name].u


def test_a_tap_is_suggested_with_its_axis_and_noise_is_not(tmp_path):
    rng = np.random.default_rng(0)
    write(tmp_path / "tap.log", tapped(400, 0.02, rng)[:, [0, 2, 1]], RATE)
    write(tmp_path / "rest.log", tapped(400, 0.02, rng, peak_g=0), RATE)
    (suggestion,) = suits(opened(tmp_path / "tap.log").value)
    assert (suggestion.recipe, suggestion.settings) == ("tap-test", {"axis": "y"})
    assert not list(suits(opened(tmp_path / "rest.log").value))
