"""Rests as numbered sections, and filtered records, in `displacement` and `strapdown`."""

import numpy as np
import pytest

from proofmass import DataError, Recording, UsageError
from proofmass.testing import run_step
from proofmass_plugins.motion.band import Band
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.noise_floor import quiet_density
from proofmass_plugins.motion.simulation.motions import smooth_step, walk
from proofmass_plugins.motion.simulation.records import imu
from proofmass_plugins.toolkit.simulation.files import write_raw

RATE, WHITE = 200, 1e-3
TIME = np.arange(12 * RATE) / RATE


def rail(seed=0, first=0.0):
    """Moves of 0.5 m from 2 to 4 s and of -0.2 m from 7 to 9 s."""
    move = 0.5 * smooth_step(TIME, 2, 2) - 0.2 * smooth_step(TIME, 7, 2)
    noise = WHITE * np.sqrt(RATE) * np.random.default_rng(seed).standard_normal(len(TIME))
    return Recording.from_arrays({"ax": move[2] + 0.1 + noise}, "m/s^2", time=TIME + first)


def as_read(recording, folder, **options):
    write_raw(folder / "log.tdms", recording)
    return run_step("read", folder / "log.tdms", **options).value[0].loaded()


def shaded(estimate):
    return next(s for plot in estimate.plots for s in plot.series if s.kind == "spans")


def ends_right(estimate):
    end = estimate["end_position"]
    return abs(end.value[0] - 0.3) < 3 * end.u[0] < 0.05


def test_rests_keep_their_numbers_and_count_from_the_first_sample():
    found = run_step("displacement", rail(first=100), exclude=[2]).value
    rests = found.tables["rests"]
    assert list(rests["section"].value) == [1, 2, 3]
    assert list(rests["status"].value) == ["used", "excluded", "used"]
    np.testing.assert_allclose(rests["start"].value, [0, 4, 9], atol=0.25)
    assert list(shaded(found).z) == [1, 3] and shaded(found).x[0] == 0
    assert found.diagnostics["rests"] == 2 and ends_right(found)


def test_sections_state_what_rests_does_and_win_over_it():
    recording, spans = rail(first=100), np.array([[0, 1.9025], [9.1025, 12]])
    old = run_step("displacement", recording, rests=(spans + 100).tolist())
    new = run_step("displacement", recording, sections=spans.tolist(), rests=[[101, 102]])
    assert new.value["end_position"].value == old.value["end_position"].value
    assert not old.warnings and "`rests`" in new.warnings["setting_ignored"]
    assert ends_right(new.value)


def test_an_excluded_time_is_no_rest_but_is_still_integrated():
    recording = rail()
    creep = 0.01 * smooth_step(TIME, 4.6, 1.8)[2]
    crept = Recording.from_arrays({"ax": recording["ax"] + 10 * creep}, "m/s^2", rate=RATE)
    rests = {"before": [0, 2], "between": [4, 7], "after": [9, 12]}
    wrong = run_step("displacement", crept, sections=rests)
    assert "rest 2 (between, 4 to 7 s)" in wrong.warnings["rest_moves"]
    right = run_step("displacement", crept, sections=rests, exclude=[[4.6, 6.4]])
    assert right.value["end_position"].value == pytest.approx(0.4, abs=0.015)
    assert not right.warnings and list(shaded(right.value).z) == [1, 2, 2, 3]


def test_errors_about_rests_list_them():
    with pytest.raises(DataError, match=r"(?s)none is left.*rest 3 \(.* s\), excluded"):
        run_step("displacement", rail(), method="smoother", exclude=[1, 2, 3])
    with pytest.raises(UsageError, match=r"rest 2 \(1 to 3 s\) overlaps rest 1"):
        run_step("displacement", rail(), sections=[[0, 2], [1, 3]])


@pytest.mark.parametrize(
    "options", [{"band_hz": [0, 8]}, {"resample_hz": 1000}, {"resample_hz": 50}]
)
def test_filtered_noise_leaves_the_band_as_it_was(options, tmp_path):
    plain = run_step("displacement", rail()).value
    outcome = run_step("displacement", as_read(rail(), tmp_path, **options))
    assert ends_right(outcome.value) and not outcome.warnings
    assert outcome.value.diagnostics["white_noise"].value == pytest.approx(WHITE, rel=0.3)
    assert outcome.value["end_position"].u == pytest.approx(plain["end_position"].u, rel=0.4)


@pytest.mark.parametrize("band_hz", [[0, 5], [2, 20], [3, 500]])
def test_the_noise_floor_is_that_before_the_filter(band_hz, tmp_path):
    filtered = as_read(rail(), tmp_path, band_hz=band_hz)
    found = quiet_density(filtered.array(["ax"]), RATE, Band.of(filtered))
    assert found == pytest.approx(WHITE, rel=0.15)


def test_rests_keep_their_times_after_during(tmp_path):
    found = run_step("displacement", as_read(rail(), tmp_path, during=[5, 12])).value
    assert found.tables["rests"]["start"].value[0] == pytest.approx(5)
    assert found["end_position"].value == pytest.approx(-0.2, abs=0.015)


def test_a_high_pass_leaves_no_rests(tmp_path):
    filtered = as_read(rail(), tmp_path, band_hz=[1, 20])
    outcome = run_step("displacement", filtered, exclude=[1])
    assert "slower than 1 Hz" in outcome.warnings["high_passed"]
    assert "`exclude`" in outcome.warnings["setting_ignored"]
    with pytest.raises(UsageError, match="low edge 0"):
        run_step("displacement", filtered, method="smoother")


def test_a_stretch_cut_out_on_reading_is_not_blamed_on_the_file(tmp_path):
    with pytest.raises(DataError, match="give `sections` and `exclude` to the recipe"):
        run_step("displacement", as_read(rail(), tmp_path, exclude=[[3, 3.1]]))


@pytest.fixture(scope="module")
def strides():
    """Three strides, whose swings start at 2, 3.1 and 4.2 s and last 0.7 s."""
    rng = np.random.default_rng(0)
    motion = walk(rng, 3, 200, 2)
    return imu(motion, Earth(), rng), motion.position[-1]


def holds(estimate, end):
    found = estimate["end_position"]
    return np.all(np.abs(found.value - end) < np.minimum(4 * found.u, 0.15))


def test_a_stance_can_be_excluded_by_its_number(strides):
    outcome = run_step("strapdown", strides[0], zero_velocity=True, exclude=[3])
    rests = outcome.value.tables["rests"]
    assert list(rests["status"].value) == ["used", "used", "excluded", "used"]
    np.testing.assert_allclose(rests["start"].value, [0, 2.7, 3.8, 4.9], atol=0.1)
    assert list(shaded(outcome.value).z) == [1, 2, 4] and outcome.value.diagnostics["rests"] == 3
    assert holds(outcome.value, strides[1]) and not outcome.warnings


def test_stated_rests_get_zupts_and_the_path_starts_in_the_first(strides):
    outcome = run_step("strapdown", strides[0], sections=[[0.5, 2], [2.7, 3.1], [5, 7]])
    assert list(outcome.warnings) == ["starts_later"] and outcome.value.diagnostics["rests"] == 3
    assert outcome.value.tables["path"]["time"].value[0] == 0.5
    assert holds(outcome.value, strides[1])


def test_a_stated_rest_that_moves_is_named_and_so_is_one_that_is_rejected(strides):
    outcome = run_step("strapdown", strides[0], sections=[[0, 2], [3.4, 3.5], [5, 7]])
    assert "rest 2 (3.4 to 3.5 s)" in outcome.warnings["rest_moves"]
    rejected = list(outcome.value.tables["rests"]["status"].value).index("rejected") + 1
    assert f"rejected in rest {rejected} (" in outcome.warnings["rests_refused"]


def test_strapdown_needs_its_first_rest_and_gravity(strides, tmp_path):
    with pytest.raises(DataError, match=r"(?s)no initial rest is left.*rest 1 .*excluded"):
        run_step("strapdown", strides[0], zero_velocity=True, exclude=[1])
    with pytest.raises(DataError, match="high-pass filter of `band_hz`"):
        run_step("strapdown", as_read(strides[0], tmp_path, band_hz=[1, 20]))


def test_strapdown_finds_the_noise_of_a_low_passed_record(strides, tmp_path):
    filtered = as_read(strides[0], tmp_path, band_hz=[0, 15])
    outcome = run_step("strapdown", filtered, zero_velocity=True)
    assert list(outcome.warnings) == ["low_passed"] and holds(outcome.value, strides[1])
    assert outcome.value.diagnostics["gyroscope_noise"].value == pytest.approx(1e-4, rel=0.3)


@pytest.mark.parametrize(
    ("step", "setting", "value", "others"),
    [
        ("displacement", "cutoff_hz", 100, {}),
        ("displacement", "shortest_rest", 1, {"rests": [[0, 2], [9, 12]]}),
        ("strapdown", "height", 300, {}),
        ("strapdown", "stance_rate", 2, {}),
        ("strapdown", "update_rate_hz", 2000, {}),
        ("strapdown", "rest", 1, {"sections": [[0, 2]]}),
        ("strapdown", "rest", 1, {"attitude_deg": [11, -23, 0], "velocity": [0, 0, 0]}),
    ],
)
def test_a_setting_without_effect_is_named(strides, step, setting, value, others):
    recording = rail() if step == "displacement" else strides[0]
    outcome = run_step(step, recording, **{setting: value}, **others)
    assert f"`{setting}`" in outcome.warnings["setting_ignored"]


def test_unused_sensors_and_roles_are_named(strides, tmp_path):
    assert "gx" in run_step("displacement", strides[0]).warnings["sensor_unused"]
    named = as_read(strides[0], tmp_path, reference=["gz"])
    assert "`reference`" in run_step("displacement", named).warnings["setting_ignored"]
