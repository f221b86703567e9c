from dataclasses import replace

import numpy as np
import pytest

import proofmass
from proofmass import DataError, Dataset, Estimate, Quantity, Recording, UsageError
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.motion.simulation.motions import hand_motion
from proofmass_plugins.motion.simulation.records import MICRO_G, imperfect
from proofmass_plugins.toolkit.simulation.noise import simulate_noise

NOISE, RATE = 225 * MICRO_G, 200


class Slide:
    """One axis of a hand motion, with fixes at times that no sample has."""

    def __init__(self, seed, fix_rate=10, fix_u=0.005, duration=20, outage=0, white=NOISE):
        self.rng = rng = np.random.default_rng(seed)
        motion = hand_motion(rng, duration - 2, 5 * RATE, acceleration=1.5, rests=(1, 1))
        self.time, self.true = motion.time[::5], motion.position[::5, 0]
        self.force = imperfect(motion.acceleration[::5, :1] + 9.8, RATE, rng, white, 0.1, 0.01)[
            :, 0
        ]
        rows = np.arange(2, len(motion.time), 5 * RATE // fix_rate)
        self.times = motion.time[rows]
        self.fixes = motion.position[rows, 0] + fix_u * rng.standard_normal(len(rows))
        self.fixes[np.abs(self.times - duration / 2) < outage / 2] = np.nan

    def data(self, **more):
        sensor = Recording.from_arrays({"ax": self.force}, "m/s^2", rate=RATE, name="a")
        arrays = {"x": 1e3 * self.fixes, **more}
        return [sensor, Recording.from_arrays(arrays, "mm", time=self.times, name="b")]

    def run(self, *others, **options):
        return run_step("position_fusion", Dataset([*self.data(), *others]), **options)

    def errors(self, estimate, column="x"):
        path = estimate.tables["path"]
        return path[column].value - np.interp(path["time"].value, self.time, self.true)


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_the_smoother_is_generalised_least_squares():
    # The drift of white noise, integrated twice, has a covariance in closed form.
    slide = Slide(0, fix_rate=2, duration=8)
    slide.force, t = np.full(len(slide.time), 9.8), slide.times
    path = slide.run(model="white", white_noise=0.05, fix_u=0.005, scale_u=0, gate=0).value.tables[
        "path"
    ]
    at = slide.time[::100]

    def covariance(a, b):
        low, high = np.minimum.outer(a, b), np.maximum.outer(a, b)
        trend = 1e3 * (1 + np.outer(a, b)) + 0.1**2 * np.outer(a**2, b**2) / 4
        return 0.05**2 * low**2 * (3 * high - low) / 6 + trend

    weights = np.linalg.solve(covariance(t, t) + 0.005**2 * np.eye(len(t)), covariance(t, at)).T
    np.testing.assert_allclose(path["x"].value[::100], weights @ slide.fixes, atol=5e-5)
    u = np.sqrt(np.diag(covariance(at, at) - weights @ covariance(t, at)))
    np.testing.assert_allclose(path["x"].u[::100], u, rtol=2e-3)


@pytest.mark.parametrize(
    "model", ["auto", "gauss-markov", "both", pytest.param("pva", marks=pytest.mark.slow), "fixes"]
)
def test_each_model_improves_on_the_fixes_and_knows_by_how_much(model):
    slide = Slide(1, fix_rate=20 if model == "fixes" else 10, fix_u=0.01)
    outcome = slide.run(model=model)
    errors, u = slide.errors(outcome.value), outcome.value.tables["path"]["x"].u
    assert rms(errors) < (0.008 if model == "fixes" else 0.004)
    assert 0.5 < rms(errors / u) < 1.6
    assert rms(errors) < rms(slide.errors(outcome.value, "x_filter")[400:])
    assert outcome.value["fix_u"].value == pytest.approx(0.01, rel=0.2)
    assert list(outcome.warnings) == (["sensor_unused"] if model == "fixes" else [])


@pytest.mark.slow
def test_a_wandering_bias_is_found_and_a_warm_up_is_followed():
    slide = Slide(2, 20, 0.001, 30)
    steady = slide.force
    slide.force = steady + simulate_noise(
        slide.rng, steady.shape, 1, white_noise=0.05, correlation=np.exp(-1 / RATE / 3)
    )
    found = slide.run().value
    assert found.diagnostics["model"] == ["both"]
    assert 0.025 < found["markov_noise"].value < 0.1
    slide.force = steady + 0.3 * (1 - np.exp(-slide.time / 8))
    assert rms(slide.errors(slide.run(model="pva").value)) < 0.001


def test_wild_fixes_are_rejected_even_at_the_start_and_in_a_burst():
    slide = Slide(3)
    wild = [0, 30, 31, 32, 77, 120, 150, 199]
    slide.fixes[wild] += [2.0, 0.3, 0.3, 0.3, -0.06, 5.0, 0.1, -0.5]
    outcome = slide.run()
    assert outcome.value.diagnostics["rejected"] == [len(wild)]
    assert "fixes_rejected" in outcome.warnings
    assert rms(slide.errors(outcome.value)) < 0.003


def test_known_ends_alone_hold_the_path():
    slide = Slide(4, duration=10)
    outcome = run_step("position_fusion", slide.data()[0], start=[0], end=[slide.true[-1]])
    errors, u = slide.errors(outcome.value), outcome.value.tables["path"]["x"].u
    assert np.abs(errors).max() < 0.015 and np.abs(errors[[0, -1]]).max() < 1e-6
    assert np.all(np.abs(errors) < 4 * u)


def test_withheld_fixes_test_an_outage():
    found = Slide(5, 20, 0.001).run(outages=[[8, 13]]).value
    outage = found.tables["outages"]
    np.testing.assert_allclose(outage.array(["start", "stop"]), [[8, 13]], atol=0.06)
    assert 0.001 < found["withheld_maximum"].value < 0.012


def test_tuning_against_a_reference_does_no_worse_on_it():
    slide = Slide(6)
    slide.force += 0.05 * np.sin(0.7 * slide.time)
    camera = Recording.from_arrays({"true": slide.true}, "m", rate=RATE, name="c")
    likely, fitted = (
        slide.run(camera, reference=["true"], model="white", tune=tune).value
        for tune in ("likelihood", "reference")
    )
    assert fitted["reference_rms"].value == pytest.approx(rms(slide.errors(fitted)))
    assert fitted["reference_rms"].value < likely["reference_rms"].value
    with pytest.raises(UsageError, match="no reference"):
        slide.run(tune="reference")


def test_fixes_in_the_same_file_with_their_own_uncertainty():
    slide = Slide(7)
    u = np.where(slide.time < 10, 0.001, 0.02)
    fixes = np.where(
        np.arange(len(u)) % 20, np.nan, slide.true + u * slide.rng.standard_normal(len(u))
    )
    arrays = {"ax": slide.force, "pos": fixes, "pos_u": u}
    one = Recording.from_arrays(arrays, {"ax": "m/s^2", "pos": "m", "pos_u": "m"}, rate=RATE)
    found = run_step("position_fusion", one).value
    band = found.tables["path"]["x"].u
    assert band[3000] > 5 * band[1000]
    assert found.diagnostics["innovation_ratio"] == pytest.approx([1], abs=0.2)


def test_perfect_data_give_the_truth():
    slide = Slide(8, fix_u=0, white=0)
    assert np.abs(slide.errors(slide.run().value)).max() < 2e-5


def test_noise_stated_too_low_is_called_inconsistent():
    assert "inconsistent" in Slide(9).run(model="white", white_noise=NOISE, fix_u=0.003).warnings


@pytest.mark.parametrize(
    ("factor", "found"), [(-1, "move -"), (1 / 9.8, "move 9"), (9.8, "move 0.1")]
)
def test_a_wrong_sign_or_unit_is_refused(factor, found):
    slide = Slide(10)
    slide.force = slide.force * factor
    with pytest.raises(DataError, match=found):
        slide.run()


def test_fixes_on_another_clock():
    slide = Slide(11)
    slide.times = slide.times + 1000
    with pytest.raises(DataError, match="fixes do not overlap the acceleration in time"):
        slide.run(shared_clock=True)
    stated, found = slide.run(delay=1000).value, slide.run().value
    assert rms(slide.errors(stated)) < 0.003 and "clock_offset" not in stated.derived
    assert rms(slide.errors(found)) < 0.003
    assert abs(found["clock_offset"].value - 1000) < 3 * found["clock_offset"].u < 0.01


def test_a_skew_is_found_among_wild_fixes_and_moves_a_reference_too():
    slide = Slide(12, fix_u=0.001)
    true = 1e3 * np.interp(slide.times, slide.time, slide.true)
    slide.times = 1.003 * slide.times - 2.5
    slide.fixes[[0, 30, 31, 120]] += [2.0, 0.3, 0.3, -5.0]
    found = run_step("position_fusion", Dataset(slide.data(true=true)), reference=["true"]).value
    assert abs(found["clock_skew"].value - 3000) < 3 * found["clock_skew"].u < 500
    assert found.diagnostics["rejected"] == [4] and found["reference_rms"].value < 0.001


def test_files_that_share_a_clock_keep_their_path():
    slide = Slide(13)
    found, stated = (slide.run(model="white", shared_clock=s).value for s in (False, True))
    assert found.diagnostics["clock"] == "as stated"
    x, before = found.tables["path"]["x"], stated.tables["path"]["x"]
    np.testing.assert_array_equal(x.value, before.value)
    assert np.all(x.u >= before.u) and 1 < rms(x.u) / rms(before.u) < 1.15


def test_a_steady_sine_leaves_the_offset_ambiguous_unless_the_times_agree():
    slide, turn = Slide(14), 2 * np.pi
    slide.force = -0.1 * turn**2 * np.sin(turn * slide.time) + slide.rng.normal(0, 0.03, 4001)
    noise = slide.rng.normal(0, 0.001, len(slide.times))
    for late, warnings in ((0, []), (0.2, ["offset_ambiguous"])):
        slide.fixes = 0.1 * np.sin(turn * (slide.times - late)) + noise
        assert list(slide.run(model="white").warnings) == warnings


def test_jumps_of_the_acceleration_between_samples_are_not_taken_for_a_known_skew():
    slide, turn = Slide(16), 2 * np.pi / 4
    slide.times = np.arange(200) / 10
    moves = (slide.time > 2.0001) & (slide.time < 17.9999)
    slide.force = moves * turn**2 * np.cos(turn * (slide.time - 2)) + slide.rng.normal(
        0, 0.03, 4001
    )
    slide.fixes = 1 - np.cos(turn * (slide.times.clip(2, 18) - 2))
    found = slide.run(model="white").value
    assert abs(found["clock_skew"].value) < 2 * found["clock_skew"].u


def test_two_loggers_with_clocks_of_their_own(cli, tmp_path):
    slide = Slide(15, fix_u=0.001)
    files = {
        "imu.csv": ("Time (s),x (m/s^2)", [slide.time + 730, slide.force]),
        "table.csv": ("t (s),Table.Travel", [slide.times, slide.fixes]),
    }
    for name, (header, columns) in files.items():
        np.savetxt(tmp_path / name, np.transpose(columns), "%.6f", ",", header=header, comments="")
    settings = ["--set", "fixes=Table.Travel", "--set", "fix_unit=m", "--skip", "report"]
    assert cli("run", "position-fusion", *files, *settings, "--out", "out").status == 0
    result = proofmass.load(tmp_path / "out")
    assert result["fusion"]["clock_offset"].value == pytest.approx(-730, abs=0.002)
    assert not result.warnings


def test_the_demo(tmp_path):
    result, _ = run_demo("position-fusion", tmp_path, skip=["report", "path"])
    np.testing.assert_allclose(result["fusion"]["fix_u"].value, 0.005, rtol=0.2)
    assert len(result["fusion"].tables["outages"]) == 1 and not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fix_rate", "fix_u", "outage", "published"),
    [(20, 0.001, 5, 6.0), (20, 0.001, 10, 9.7), (4, 0.03, 5, 24.6), (4, 0.03, 10, 34.8)],
)
def test_outages_are_bridged_better_than_stakkelands_hardware(fix_rate, fix_u, outage, published):
    worst, held = [], []
    for seed in range(30):
        slide = Slide(seed, fix_rate, fix_u, 30, outage)
        found, inside = slide.run().value, np.abs(slide.time - 15) <= outage / 2
        errors = np.abs(slide.errors(found))
        worst.append(1e3 * errors[inside].max())
        held.append(np.mean(errors < 1.96 * found.tables["path"]["x"].u))
    print(f"mean worst error {np.mean(worst):.1f} mm, {np.mean(held):.1%} within the band")
    assert np.mean(worst) < published
    assert 0.9 < np.mean(held) < 0.99


@pytest.mark.slow
def test_coverage():
    def lab(rng):
        slide = Slide(rng, duration=16, outage=4)
        found, rows = slide.run().value, [400, 1600, 3200]
        x = found.tables["path"]["x"]
        derived = {"x": Quantity(x.value[rows], "m", x.u[rows]), "fix_u": found["fix_u"]}
        truth = {"x": slide.true[rows], "fix_u": np.array([0.005]), "clock_offset": 0}
        return Estimate({}, derived=derived | {"clock_offset": found["clock_offset"]}), truth

    check_coverage(lab)


@pytest.mark.slow
def test_coverage_with_two_clocks():
    def lab(rng):
        slide, skew = Slide(rng, duration=16), rng.normal(0, 1e-3)
        late = rng.choice([0.003, 1, 500]) * rng.normal()
        slide.times = slide.times + late + skew * (slide.times - 8)
        found, rows = slide.run().value, [400, 1600, 2800]
        x = found.tables["path"]["x"]
        derived = {"x": Quantity(x.value[rows], "m", x.u[rows]), "skew": found["clock_skew"]}
        return Estimate({}, derived=derived), {"x": slide.true[rows], "skew": 1e6 * skew}

    check_coverage(lab)


def test_rows_missing_from_a_file_of_fixes_are_an_outage(cli, tmp_path):
    slide = Slide(2, fix_u=0.001, duration=30, outage=10)
    files = {
        "imu.csv": ("ax (m/s^2)", np.column_stack([slide.time, slide.force])),
        "fixes.csv": (
            "x (m)",
            np.column_stack([slide.times, slide.fixes])[np.isfinite(slide.fixes)],
        ),
    }
    for name, (header, rows) in files.items():
        np.savetxt(tmp_path / name, rows, "%.6f", ",", header=f"t (s),{header}", comments="")
    assert cli("run", "position-fusion", *files, "--skip", "report", "--out", "out").status == 0
    found = proofmass.load(tmp_path / "out")["fusion"]
    errors, u = slide.errors(found), found.tables["path"]["x"].u
    assert len(found.tables["outages"]) == 1 and abs(slide.time[u.argmax()] - 15) < 1
    assert np.abs(errors).max() < 0.02 and np.all(np.abs(errors) < 4 * u)


def started(recording, start):
    return recording.replace(timebase=replace(recording.timebase, start=start))


@pytest.mark.parametrize(
    ("start", "shift", "delay", "warnings"),
    [
        ("12:00:02.5", -2.5, 0, []),
        ("13:00:00", 0, 3600, []),
        ("13:00:00", 0, 0, ["clocks_differ"]),
    ],
)
def test_start_times_relate_the_files_unless_nothing_would_overlap(start, shift, delay, warnings):
    slide = Slide(11)
    slide.times = slide.times + shift
    sensor, fixes = slide.data()
    data = Dataset([started(sensor, "2024-05-01T12:00:00"), started(fixes, f"2024-05-01T{start}")])
    outcome = run_step("position_fusion", data, model="white", delay=delay)
    assert list(outcome.warnings) == warnings
    assert rms(slide.errors(outcome.value)) < 0.003


def test_overriding_a_files_unit_warns():
    slide = Slide(11)
    slide.fixes = slide.fixes / 10
    outcome = slide.run(model="white", fix_unit="cm", unit="m/s^2")
    assert list(outcome.warnings) == ["unit_overridden"]
    assert rms(slide.errors(outcome.value)) < 0.003


def test_a_rejection_that_has_not_settled_says_so(monkeypatch):
    monkeypatch.setattr("proofmass_plugins.motion.fusion.fit._MOST_ROUNDS", 1)
    slide = Slide(3)
    slide.fixes[50] += 1
    assert "rejection of outliers" in slide.run(model="white").warnings["not_converged"]
