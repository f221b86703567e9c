import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import proofmass
from proofmass import DataError, Quantity, Recording, Table
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.toolkit.gravity import normal_gravity
from proofmass_plugins.toolkit.poses.file_numbers import numbers_in
from proofmass_plugins.toolkit.simulation.files import write_raw

G = 9.80665
ANGLES = np.arange(0.0, 360, 15)
# Stakkeland's 48 angles.
DENSE = np.unique(np.r_[0:360:10, 65:120:10, 245:300:10]).astype(float)


def output(angles, O=2.9, K=0.026, delta=2e-4, K2=0.0, K3=0.0, cross=0.0, side=-1):  # noqa: E741
    along, across = -G * np.cos(np.radians(angles)), -G * np.sin(np.radians(angles))
    return (
        O
        + K * along
        + delta * across
        + K2 * along**2
        + K3 * along**3
        - side * cross * along * across
    )


def poses(angles, readings, u=None, about="output"):
    readings = np.reshape(readings, (len(angles), -1))
    columns = {"angle": Quantity(angles, "deg"), "about": np.broadcast_to(about, len(angles))}
    names = ["x", "y", "z"][: readings.shape[1]]
    return Table({**columns, "reading": Quantity(readings, "V", u)}, metadata={"channels": names})


def noise(count, size=1e-4, seed=0):
    return size * np.random.default_rng(seed).standard_normal(count)


def run(data, **settings):
    return proofmass.run("tumble", data, settings=settings, skip=["report"])


def write(path, rate=None, **arrays):
    write_raw(path, Recording.from_arrays(arrays, {"out": "V"}, rate=rate), 12)
    return path


def assert_found(result):
    calibration = result["calibration"]
    np.testing.assert_allclose(calibration.vector, [2.9, 0.026, 2e-4], atol=1e-4, rtol=0)
    assert calibration["K"].value == pytest.approx(0.026, rel=1e-3)
    assert calibration["misalignment"].value == pytest.approx(2e-4, rel=0.1)


def test_every_term_is_recovered_from_a_noise_free_table(tmp_path):
    along = -G * np.cos(np.radians(DENSE)).round(12)
    odd = 3e-4 * np.sign(along) + 2e-5 * abs(along) + 4e-6 * along * abs(along)
    readings = output(DENSE, K2=2e-6, K3=-1e-7, cross=5e-7) + odd
    truth = {
        "O": 2.9,
        "K": 0.026,
        "misalignment": 2e-4,
        "K2": 2e-6,
        "K3": -1e-7,
        "cross_coupling": 5e-7,
    }
    truth |= {"offset_asymmetry": 3e-4, "scale_asymmetry": 2e-5, "odd_quadratic": 4e-6}
    found = run(write(tmp_path / "t.csv", angle=DENSE, out=readings), terms=list(truth))[
        "calibration"
    ]
    for name, value in truth.items():
        assert found[name].value == pytest.approx(value, rel=1e-4)
    assert proofmass.units.factor(found["K2"].unit, "V*s^4/m^2") == 1
    assert found.diagnostics["inseparable"] == ["K2", "Kpp"]


def test_stakkeland_table_4_1_with_its_deviations_put_right():
    design = np.column_stack([np.ones(48), np.cos(np.radians(DENSE)), np.sin(np.radians(DENSE))])
    residuals = noise(48) - design @ np.linalg.lstsq(design, noise(48))[0]
    residuals *= np.sqrt(4.5428e-6 / (residuals @ residuals))
    table = poses(DENSE, output(DENSE, 2.892, 2.5893e-2, -1.9e-4) + residuals)
    found = run_step("tumble", table).value
    np.testing.assert_allclose(found.vector, [2.892, 2.5893e-2, -1.9e-4], rtol=1e-9)
    assert [f"{u:.1e}" for u in np.sqrt(np.diag(found.covariance))] == [
        "4.6e-05",
        "7.4e-06",
        "6.0e-06",
    ]
    assert found["mounting_angle"].value == pytest.approx([-0.43], abs=0.015)


def test_gravity_at_stakkelands_lab_scales_k():
    assert normal_gravity(60, 100) == pytest.approx(9.818861, abs=1.5e-5)
    found = run_step("tumble", poses(ANGLES, output(ANGLES)), latitude_deg=60, height=100).value
    assert found["K"].value == pytest.approx(0.026 * G / 9.818861, rel=2e-6)


def test_weights_are_angle_error_and_noise_together():
    sigma = np.hypot(2e-5, 0.026 * G * np.radians(0.05) / 1.96 * np.sin(np.radians(ANGLES)))
    readings = output(ANGLES, delta=0) + sigma * noise(24, 0.8)
    found = run_step("tumble", poses(ANGLES, readings, 2e-5), angle_tolerance_deg=0.05).value
    design = (
        np.column_stack(
            [np.ones(24), -G * np.cos(np.radians(ANGLES)), -G * np.sin(np.radians(ANGLES))]
        )
        / sigma[:, None]
    )
    np.testing.assert_allclose(
        found.vector, np.linalg.lstsq(design, readings / sigma)[0], atol=1e-8
    )
    np.testing.assert_allclose(
        np.diag(found.covariance), np.diag(np.linalg.inv(design.T @ design)), rtol=5e-3
    )
    assert (
        "excess_scatter"
        in run_step("tumble", poses(ANGLES, readings, 2e-5), angle_tolerance_deg=0.005).warnings
    )


def test_missing_and_idle_terms_are_named():
    table = poses(DENSE, output(DENSE, K2=1e-5, cross=8e-6) + noise(48))
    outcome = run_step("tumble", table, terms=["misalignment", "K3"])
    assert set(outcome.value.diagnostics["missing"]) == {"K2", "cross_coupling"}
    assert outcome.value.diagnostics["significant"] == ["O", "K", "misalignment"]
    assert "K2" in outcome.warnings["missing_term"]


def test_k2_and_kpp_are_named_as_inseparable():
    outcome = run_step(
        "tumble", poses(ANGLES, output(ANGLES) + noise(24)), terms=["K2", "Kpp", "misalignment"]
    )
    assert "O, K2, Kpp" in outcome.warnings["not_separable"]
    assert np.isnan(outcome.value["K2"].value)
    assert outcome.value["K"].value == pytest.approx(0.026, rel=1e-3)


def test_two_axes_jointly(tmp_path):
    readings = np.r_[output(ANGLES, cross=1e-6), output(ANGLES, delta=-3e-4, cross=2e-6, side=1)]
    path = write(
        tmp_path / "t.csv",
        about=np.repeat(["output", "pendulous"], 24),
        angle=np.tile(ANGLES, 2),
        out=readings,
    )
    found = run(path, terms=["misalignment", "cross_coupling"])["calibration"]
    np.testing.assert_allclose(found.vector, [2.9, 0.026, 2e-4, -3e-4, 1e-6, 2e-6], rtol=1e-5)
    np.testing.assert_allclose(
        found["mounting_angle"].value, np.degrees(np.arctan([2 / 260, -3 / 260])), rtol=1e-5
    )


def log(angles=ANGLES, held=200, moving=30):
    path = np.concatenate(
        [
            np.r_[np.full(held, a), np.linspace(a, b, moving + 2)[1:-1]]
            for a, b in zip(angles, [*angles[1:], angles[-1]], strict=True)
        ]
    )
    return path, output(path) + noise(len(path), 3e-4)


def test_a_labelled_log(tmp_path):
    path, readings = log()
    file = write(tmp_path / "t.csv", 100, stage=path, out=readings, supply=5 + noise(len(path)))
    result = run(file, angle="stage", channels="out")
    assert_found(result)
    assert result["poses"]["angle"].value.tolist() == ANGLES.tolist()


def test_a_few_samples_an_angle_are_one_position(tmp_path):
    angles = np.repeat(ANGLES, 5)
    result = run(write(tmp_path / "t.csv", angle=angles, out=output(angles) + noise(120)))
    assert_found(result)
    assert result["poses"]["samples"].value.tolist() == [5] * 24


def test_a_log_with_a_noisy_encoder_or_a_list(tmp_path):
    path, readings = log(np.arange(0.0, 360, 45), 300)
    assert_found(
        run(write(tmp_path / "a.csv", 100, angle=path + noise(len(path), 0.01, 1), out=readings))
    )
    bare = write(tmp_path / "b.csv", 100, out=readings)
    assert_found(run(bare, angle=list(range(0, 360, 45))))
    with pytest.raises(DataError, match="lists 3 values, but the data hold 8"):
        run(bare, angle=[0, 90, 180])


def test_one_file_an_angle(tmp_path):
    for number, angle in enumerate(range(-135, 181, 45)):
        write(
            tmp_path / f"sn12_run{number}_{angle}.csv",
            100,
            out=output(angle) + noise(200, seed=number),
        )
    assert_found(run(tmp_path))
    assert_found(run(tmp_path, angle="_{}.csv"))
    assert_found(run(tmp_path, angle=list(range(-135, 181, 45))))


def test_bad_input_says_which(tmp_path):
    radians = write(tmp_path / "r.csv", angle=np.radians(ANGLES), out=output(ANGLES) + noise(24))
    with pytest.raises(DataError, match="radians taken for degrees"):
        run(radians)
    assert_found(run(radians, angle_unit="rad"))
    with pytest.raises(DataError, match="do not follow"):
        run_step("tumble", poses(ANGLES, np.random.default_rng(0).permutation(output(ANGLES))))
    with pytest.raises(DataError, match="do not follow"):
        run_step("tumble", poses(ANGLES, np.ones(24)))
    with pytest.raises(DataError, match="file names do not tell"):
        numbers_in(["pos1.csv", "pos2.csv", "pos3.csv"], "angle")
    with pytest.raises(DataError, match="file names do not tell"):
        numbers_in(["000deg.csv", "090deg.csv"], "temperature")
    with pytest.raises(DataError, match="cannot separate"):
        run_step("tumble", poses(np.array([90.0, 270, 90]), output(np.array([90, 270, 90]))))
    assert "angle_origin" in run_step("tumble", poses(ANGLES, output(ANGLES + 180))).warnings
    assert (
        "uncertainty_unknown"
        in run_step("tumble", poses(ANGLES[::8], output(ANGLES[::8]))).warnings
    )


def test_a_stage_that_never_stops_is_refused(tmp_path):
    path = np.linspace(0, 360, 9600)
    with pytest.raises(DataError, match="sensor is moving"):
        run(write(tmp_path / "t.csv", 100, angle=path, out=output(path) + noise(9600, 5e-5)))


@pytest.mark.parametrize("at", [0, 5])
def test_a_misread_position_is_named(at):
    readings = output(ANGLES) + noise(24, 1e-5)
    assert not run_step("tumble", poses(ANGLES, readings)).warnings
    readings[at] += 1e-3
    doubt = run_step("tumble", poses(ANGLES, readings)).warnings["suspect_pose"]
    assert f"position {at + 1} ({15 * at}°" in doubt


def test_a_datasheets_limits_are_judged(tmp_path):
    file = write(tmp_path / "t.csv", angle=ANGLES, out=output(ANGLES) + noise(24))
    found = run(file, limits={"sensitivity": "250 ± 10 % mV/g", "mounting_angle": "± 0.1 deg"})
    assert found["limits"].tables["limits"]["outcome"].value.tolist() == ["pass", "fail"]


def test_a_moving_position_is_left_out(tmp_path):
    for angle in range(0, 360, 45):
        shaking = 0.05 * np.sin(np.arange(200)) * (angle == 90)
        write(
            tmp_path / f"{angle}deg.csv", 100, out=output(angle) + noise(200, seed=angle) + shaking
        )
    result = run(tmp_path)
    assert_found(result)
    assert any(w.code == "moving" and "90°" in w.message for w in result.warnings)


RESPONSE = 0.026 * np.array([[1, 0.01, -0.004], [0.006, 1.02, 0.008], [-0.01, 0.003, 0.97]])
SQUARES = np.array([1e-5, -2e-5, 1.5e-5])


def triad(force):
    return 2.5 + force @ RESPONSE.T + SQUARES * force**2 + 6e-6 * force * np.roll(force, -1, axis=1)


def three_tumbles(rng, angle_error=0.0):
    """Each starts with another axis up or down, turns its own way, and is mounted a little off."""
    turns = np.radians(0.1) * rng.standard_normal((3, 3))
    forces = []
    for axis, (start, way) in enumerate([([0, 0, G], 1), ([-G, 0, 0], -1), ([0, G, 0], 1)]):
        angles = np.radians(way * ANGLES + angle_error * rng.standard_normal(24))
        turned = Rotation.from_rotvec(np.outer(angles, np.eye(3)[axis])).apply(start)
        forces.append(Rotation.from_rotvec(turns[axis] - turns.mean(axis=0)).apply(turned))
    return np.tile(ANGLES, 3), np.repeat(["x", "y", "z"], 24), np.concatenate(forces)


def test_three_tumbles_give_the_coupled_model_that_apply_inverts(tmp_path):
    rng = np.random.default_rng(0)
    angles, about, force = three_tumbles(rng)
    (tmp_path / "data").mkdir()
    for name in "xyz":
        arrays = dict(zip(("ax", "ay", "az"), triad(force)[about == name].T, strict=True))
        write(tmp_path / "data" / f"about_{name}.csv", angle=ANGLES, **arrays)
    settings = {"unit": "V", "terms": ["misalignment", "K2", "cross_coupling"]}
    result = proofmass.run(
        "tumble", tmp_path / "data", out=tmp_path / "out", settings=settings, skip=["report"]
    )
    assert not result.warnings
    np.testing.assert_allclose(result["calibration"]["K2"].value, SQUARES, rtol=1e-4)
    truth = rng.uniform(-9, 9, (20, 3))
    fresh = write(
        tmp_path / "new.csv", 10, **dict(zip(("ax", "ay", "az"), triad(truth).T, strict=True))
    )
    settings = {"calibration": tmp_path / "out" / "calibration.json", "unit": "V"}
    applied = proofmass.run("apply", fresh, settings=settings, skip=["write", "report"])
    np.testing.assert_allclose(applied["calibrated"][0].array(["ax", "ay", "az"]), truth, atol=1e-4)
    alone = run_step("tumble", poses(angles[:24], triad(force)[:24]))
    assert "only 'z'" in alone.warnings["one_channel"]


def test_the_demo(tmp_path):
    result, demo = run_demo("tumble", tmp_path, skip=["report"])
    assert not result.warnings
    assert demo.truth["calibration"]
    for name, truth in demo.truth["calibration"].items():
        assert np.all(
            abs(result["calibration"][name].value - truth) < 4 * result["calibration"][name].u
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "tolerance", "stated"),
    [(24, 0.1, True), (24, 0.1, False), (24, 0, False), (8, 0.1, True)],
)
def test_coverage(count, tolerance, stated):
    angles = np.arange(count) * 360 / count

    def lab(rng):
        readings = output(angles + tolerance / 1.96 * rng.standard_normal(count), K2=2e-6)
        table = poses(
            angles, readings + 5e-5 * rng.standard_normal(count), 5e-5 if stated else None
        )
        found = run_step(
            "tumble",
            table,
            terms=["misalignment", "K2"],
            angle_tolerance_deg=tolerance if stated else None,
        )
        truth = {"O": 2.9, "K": 0.026, "misalignment": 2e-4, "K2": 2e-6}
        return found.value, truth | {"mounting_angle": np.degrees(np.arctan(2 / 260))}

    check_coverage(lab)


@pytest.mark.slow
def test_coverage_of_three_axes():
    def lab(rng):
        angles, about, force = three_tumbles(rng, 0.02)
        table = poses(angles, triad(force) + 5e-5 * rng.standard_normal(force.shape), 5e-5, about)
        found = run_step(
            "tumble",
            table,
            terms=["misalignment", "K2", "cross_coupling"],
            angle_tolerance_deg=0.0392,
        )
        across = [[row[(k + 1) % 3], -row[(k + 2) % 3]] for k, row in enumerate(RESPONSE)]
        truth = {"O": 2.5, "K": np.diag(RESPONSE), "misalignment": np.array(across), "K2": SQUARES}
        return found.value, truth | {"cross_coupling": np.array([6e-6, 0, 0])}

    check_coverage(lab)
