"""The turntable methods, on runs made here from the equations of circular motion."""

import json
from dataclasses import replace

import numpy as np
import pytest

from proofmass import DataError, Dataset, Recording, UsageError
from proofmass.testing import run_demo, run_step
from proofmass_plugins.calibration.turntable.mountings import parse_mounting

G, RADIUS, RATE, RPM = 9.80665, 0.138, 100.0, np.pi / 30
A = np.array([[33.0, 0.4, -0.6], [-0.3, 32.1, 0.5], [0.7, 0.2, 31.6]])
OFFSET = np.array([1.48, 1.52, 1.55])
X, Y, Z = np.eye(3)
SIX = {
    "+x in +z up": (X, Z),
    "-x in +z up": (-X, Z),
    "+y in +z up": (Y, Z),
    "-y in +z up": (-Y, Z),
    "+z in +x up": (Z, X),
    "-z in -y up": (-Z, -Y),
}
SPEEDS = [0, 45, 70, 90, 110, 125]
RIG = {"radius": RADIUS, "radius_tolerance": 1e-3, "tilt_deg": 0.2}


def profile(speeds_rpm, hold=3.0, ramp=1.0, rate=RATE):
    """Time, angle, speed and acceleration, with straight ramps."""
    starts = np.arange(len(speeds_rpm)) * (hold + ramp)
    knots = np.column_stack([starts, starts + hold]).ravel()
    fine = np.arange(0, knots[-1], 1 / (20 * rate))
    speed = np.interp(fine, knots, np.repeat(speeds_rpm, 2) * RPM)
    angle = np.r_[0, np.cumsum(speed[1:] + speed[:-1])] / (40 * rate)
    return [part[::20] for part in (fine, angle, speed, np.gradient(speed, fine))]


def run(
    inward=X,
    up=Z,
    speeds=SPEEDS,
    *,
    name="run",
    noise=1e-3,
    radius=RADIUS,
    reference="rpm",
    spoil=None,
    level_deg=0.0,
    **timing,
):
    time, angle, speed, acceleration = profile(speeds, **timing)
    forward, rng = np.cross(up, -inward), np.random.default_rng(list(name.encode()))
    slope = G * np.radians(level_deg)
    force = G * up + np.outer(radius * speed**2 - slope * np.cos(angle - 1), inward)
    force += np.outer(radius * acceleration - slope * np.sin(angle - 1), forward)
    raw = force @ np.linalg.inv(A).T + OFFSET + noise * rng.standard_normal(force.shape)
    raw = spoil(time, raw) if spoil else raw
    channels = dict(zip(("ax", "ay", "az"), raw.T, strict=True))
    units = dict.fromkeys(channels, "V")
    if reference:
        channels["table"], units["table"] = {
            "rpm": (speed / RPM + 20 * noise * rng.standard_normal(len(time)), "rpm"),
            "deg": (np.degrees(angle) % 360, "deg"),
            "count": (np.floor(angle / (2 * np.pi) * 2000) % 2000, None),
        }[reference]
    return Recording.from_arrays(channels, units, rate=timing.get("rate", RATE), name=name)


def six(**options):
    return [run(*axes, name=name, **options) for name, axes in SIX.items()]


def calibrate(runs, fit="turntable_fit", smoothing=None, **options):
    data = Dataset(runs)
    plateaus = run_step("turntable_plateaus", data, **options)
    if fit == "turntable_kalman":
        found = run_step(fit, plateaus.value, data, smoothing=smoothing or 0)
    else:
        found = run_step(fit, plateaus.value)
    return found.value, plateaus.warnings | found.warnings, plateaus.value


def assert_true(estimate, within=2e-4):
    np.testing.assert_allclose(estimate["A"].value, A, atol=33 * within)
    np.testing.assert_allclose(estimate["offset"].value, OFFSET, atol=0.5 * within)


@pytest.mark.parametrize("reference", ["rpm", "deg", "count"])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_six_mountings_give_the_truth_from_any_reference(reference, noise):
    runs = six(reference=reference, noise=noise)
    counts = 2000 if reference == "count" else None
    found, warnings, _ = calibrate(runs, mountings=list(SIX), counts_per_rev=counts, **RIG)
    assert_true(found, 1e-9 if reference != "count" and not noise else 2e-4)
    assert not warnings


def test_the_verdict_says_that_an_error_of_all_radii_is_left_out():
    found, _, _ = calibrate(six(radius=1.002 * RADIUS), **RIG)
    assert "all the radii share is left out" in found.verdict


def test_square_mountings_are_recognised():
    runs = [one.replace(name=f"file{n}") for n, one in enumerate(six())]
    found, _, _ = calibrate(runs, **RIG)
    assert found.diagnostics["mountings"] == list(SIX)
    assert_true(found)


@pytest.mark.parametrize("listed", [SPEEDS, SPEEDS[1:], SPEEDS * 6])
def test_commanded_speeds_stand_in_for_an_encoder(listed):
    found, warnings, _ = calibrate(six(reference=None), speeds_rpm=listed, **RIG)
    assert_true(found)
    assert not warnings


def test_one_file_for_each_trial_with_mountings_by_pattern():
    runs = [
        run(*axes, [0, speed, 0], name=f"m{number}_{speed}.lvm", reference=None)
        for number, axes in enumerate(SIX.values())
        for speed in (60, 120)
    ]
    patterns = {f"M{number}_*": mounting for number, mounting in enumerate(SIX)}
    found, _, _ = calibrate(runs, mountings=patterns, speeds_rpm=[60, 120], **RIG)
    assert len(found.diagnostics["mountings"]) == 6
    assert_true(found)


def test_table_of_means_with_labels():
    rows = [(name, *axes, speed) for name, axes in SIX.items() for speed in SPEEDS[1:]]
    force = np.array(
        [G * up + RADIUS * (speed * RPM) ** 2 * inward for _, inward, up, speed in rows]
    )
    raw = np.linalg.solve(A, force.T) + OFFSET[:, None]
    columns = {"how": [r[0] for r in rows], "speed": [r[3] for r in rows]}
    columns |= dict(zip("xyz", raw, strict=True))
    table = Recording.from_arrays(columns, {"speed": "rpm"})
    assert_true(calibrate([table], label="how", **RIG)[0], 1e-9)


def test_encoder_in_a_file_of_its_own_at_another_rate():
    sensor, other = run(reference=None), run(reference="deg", rate=250.0)
    encoder = other.replace(channels=[other.channel("table")], name="encoder")
    found, _, _ = calibrate([sensor, encoder], **RIG)
    assert found["sensitivity"].value[0] == pytest.approx(G / A[0, 0], rel=1e-3)


def test_reference_has_three_parts_each_with_its_uncertainty():
    *_, table = calibrate([run(noise=0)], **RIG)
    centripetal, tilt = RADIUS * (125 * RPM) ** 2, np.radians(0.2) / 1.96
    last = [table[name] for name in ("centripetal", "tangential", "vertical")]
    assert [part.value[-1] for part in last] == pytest.approx([centripetal, 0, G], abs=1e-9)
    by_radius = centripetal * 1e-3 / 1.96 / RADIUS
    expected = [np.hypot(by_radius, G * tilt), np.hypot(centripetal, G) * tilt, centripetal * tilt]
    assert [part.u[-1] for part in last] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("trials", [1, 8])
def test_radius_error_does_not_average_away(trials):
    runs = [run(name=f"trial{n}") for n in range(trials)]
    scale = calibrate(runs, mountings="+x", **RIG)[0]["sensitivity"]
    assert scale.u[0] / scale.value[0] == pytest.approx(1e-3 / 1.96 / RADIUS, rel=0.02)


def test_one_mounting_gives_one_scale_and_two_misalignments():
    found, warnings, _ = calibrate([run(Y, Z)], **RIG)
    assert np.isfinite(found["sensitivity"].value).tolist() == [False, True, False]
    assert found["sensitivity"].value[1] == pytest.approx(G / A[1, 1], rel=1e-3)
    expected = np.degrees([np.nan, np.nan, -A[0, 1] / A[0, 0], A[2, 1] / A[2, 2], np.nan, np.nan])
    np.testing.assert_allclose(found["misalignment"].value, expected, atol=0.04)
    assert np.isnan(found["offset"].value).all()
    assert "6 of 12" in warnings["undetermined"]


def test_an_unstated_tolerance_that_the_data_cannot_show_is_unknown():
    found, warnings, _ = calibrate([run()], radius=RADIUS, tilt_deg=0.2)
    assert np.isnan(found["sensitivity"].u[0])
    assert np.isfinite(found["misalignment"].u[:2]).all()
    assert "radius_tolerance" in warnings["uncertainty_unknown"]


def test_radii_beyond_their_tolerance_widen_the_intervals():
    errors = [4e-3, -3e-3, 5e-3, -4e-3, 2e-3, -5e-3]
    runs = [run(*SIX[n], name=n, radius=RADIUS + e) for n, e in zip(SIX, errors, strict=True)]
    found, warnings, _ = calibrate(runs, **RIG)
    assert "radii" in warnings["excess_scatter"]
    assert np.all(np.abs(found["A"].value - A) < 3 * found["A"].u)


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda t, raw: raw + 0.3 * np.exp(-(((t - 13.5) / 0.05) ** 2))[:, None], "jumps"),
        (lambda t, raw: raw + 0.02 * ((t > 11.5) & (t < 15.5))[:, None] * Y, "disagrees"),
        (lambda t, raw: np.where(((t > 11.5) & (t < 15.5))[:, None], np.nan, raw), "missing"),
    ],
)
def test_a_disturbed_trial_is_flagged_and_left_out(spoil, why):
    runs = [run(name="+x in +z up", spoil=spoil), *six()[1:]]
    found, warnings, table = calibrate(runs, **RIG)
    assert "90 rpm" in warnings["disturbed"] and why in warnings["disturbed"]
    assert np.count_nonzero(table["flag"].value) == 1
    assert_true(found)


def test_a_sensor_that_settles_late_is_trimmed_not_flagged():
    def lagging(time, raw):
        kernel = np.exp(-np.arange(200) / 12)
        padded = np.r_[np.tile(raw[0], (199, 1)), raw]
        return np.column_stack([np.convolve(c, kernel / kernel.sum(), "valid") for c in padded.T])

    found, warnings, _ = calibrate(six(spoil=lagging, hold=5.0), **RIG)
    assert "disturbed" not in warnings
    assert_true(found)


def test_a_curved_sensor_is_not_called_disturbed():
    runs = six(spoil=lambda t, raw: raw + 0.02 * (raw - OFFSET) ** 2)
    _, warnings, _ = calibrate(runs, **RIG)
    assert "disturbed" not in warnings and "nonlinearity" in warnings["excess_scatter"]


def test_a_table_off_level_does_not_bias_turning_plateaus():
    runs = six(level_deg=0.5, speeds=SPEEDS[1:], noise=1e-5)
    assert_true(calibrate(runs, **RIG)[0], 1e-5)


def test_a_coarse_converter_without_dither_is_uncertainty_not_disturbance():
    runs = six(noise=1e-4, spoil=lambda t, raw: np.round(raw * 200) / 200)
    found, warnings, _ = calibrate(runs, radius=RADIUS, radius_tolerance=0, tilt_deg=0)
    assert not warnings
    assert np.all(np.abs(found["A"].value - A) < 3.5 * found["A"].u)


def test_jitter_of_the_time_stamps_does_not_reach_the_speed():
    def stamped(even):
        time = even.time() + np.random.default_rng(0).uniform(-2e-3, 2e-3, even.samples)
        units = {channel.name: channel.unit for channel in even.channels}
        return Recording.from_arrays(even.read(), units, time=time, name=even.name)

    assert_true(calibrate(map(stamped, six(reference="deg")), **RIG)[0])


def test_trimmed_trials_on_a_table_off_level_match_their_commanded_speeds():
    runs = [run(speeds=[s], name=f"{s}", reference=None, level_deg=0.5) for s in SPEEDS[1:]]
    found, _, _ = calibrate(runs, speeds_rpm=SPEEDS[1:], mountings="+x", **RIG)
    assert found["sensitivity"].value[0] == pytest.approx(G / A[0, 0], rel=1e-3)


def test_gyroscope_of_one_axis_has_the_published_sensitivity():
    # Sosnovskaya, equations 5.10 to 5.12: 26.3 rad/s/V is 0.663 mV/(°/s).
    _, _, speed, _ = profile([0, 20, 40, -20, -40])
    channels = {"out": speed / 26.3 + 1.431, "speed": -speed}
    data = Recording.from_arrays(channels, {"out": "V", "speed": "rad/s"}, rate=RATE)
    found, warnings, _ = calibrate([data], sensor="gyroscope", mountings="+z", clockwise=True)
    assert found["A"].value[0, 0] == pytest.approx(26.3)
    assert found["offset"].value[0] == pytest.approx(1.431)
    assert found["sensitivity"].value[0] == pytest.approx(0.663e-3, abs=1e-6)
    assert not warnings
    assert "negative_scale" in calibrate([data], sensor="gyroscope", mountings="+z")[1]


def test_gyroscope_allows_for_the_earths_rotation():
    _, _, speed, _ = profile([0, 5, -5])
    rate = np.degrees(speed + 7.292115e-5 * np.sin(np.radians(60)))
    data = Recording.from_arrays(
        {"gz": rate, "speed": speed}, {"gz": "deg/s", "speed": "rad/s"}, rate=RATE
    )
    found, _, _ = calibrate([data], sensor="gyroscope", latitude_deg=60)
    assert found["offset"].value[0] == pytest.approx(0, abs=1e-9)


def block(turn_deg, **options):
    # Alsaedi, equations 2.35 to 2.37, with the axis that is up reading +1 g.
    slope, turn = np.radians([35, turn_deg])
    inward = np.array([np.sin(turn) * np.cos(slope), np.cos(turn) * np.cos(slope), -np.sin(slope)])
    up = np.array([np.sin(turn) * np.sin(slope), np.cos(turn) * np.sin(slope), np.cos(slope)])
    return run(inward, up, name=f"block{turn_deg}", **options), {
        "slope_deg": 35,
        "turn_deg": turn_deg,
    }


def test_kalman_filter_on_one_mounting_reports_no_prior_and_names_a_cure():
    first, mounting = block(45)
    found, warnings, _ = calibrate([first], "turntable_kalman", mountings=mounting, **RIG)
    assert "6 of 12" in found.verdict
    assert all(
        np.isnan(found[n].value).all() for n in ("A", "offset", "sensitivity", "misalignment")
    )
    assert found.plots[0].series[0].y[-1] == 6
    advised = warnings["undetermined"].split("`")[1]
    cure = parse_mounting(advised, RADIUS, False)
    runs = [first, run(np.array(cure.inward), np.array(cure.up))]
    assert_true(calibrate(runs, "turntable_kalman", mountings=[mounting, advised], **RIG)[0], 1e-3)


@pytest.mark.parametrize("smoothing", [0, 0.37])
def test_kalman_filter_agrees_with_least_squares_on_every_sample(smoothing):
    runs, mountings = zip(
        *(block(turn, speeds=[0, 0.01, 10]) for turn in (45, 165, 285)), strict=True
    )
    found, _, table = calibrate(runs, "turntable_kalman", smoothing, mountings=mountings, **RIG)
    inputs, readings = [], []
    for (index, start, stop), level in zip(
        table.metadata["samples"], table["centripetal"].value, strict=True
    ):
        placed = parse_mounting(mountings[index], RADIUS, False)
        force = level * np.array(placed.inward) + G * np.array(placed.up)
        inputs += [[*force, 1]] * (stop - start)
        readings.append(runs[index].array(["ax", "ay", "az"])[start:stop])
    solution = np.linalg.lstsq(inputs, np.concatenate(readings))[0]
    assert np.all(np.abs(found["A"].value - np.linalg.inv(solution[:3].T)) < 0.01 * found["A"].u)
    assert np.all(np.abs(found["offset"].value - solution[3]) < 0.01 * found["offset"].u)


def test_ramps_or_two_mountings_in_a_plane_determine_nine():
    ramped, _, _ = calibrate([run(ramp=2.0, reference="deg")], ramps=True, **RIG)
    assert ramped.diagnostics["determined"] == 9
    assert ramped["sensitivity"].value[1] == pytest.approx(G / A[1, 1], rel=0.01)
    assert calibrate(six()[:4], **RIG)[0].diagnostics["determined"] == 9


@pytest.mark.parametrize(
    ("runs", "options", "words", "plotted"),
    [
        (lambda: [run(speeds=[0, 120], hold=0.2, ramp=20.0)], {}, "never holds", True),
        (lambda: [run(speeds=[90])], {"mountings": "+x in +z up"}, "two speeds", True),
        (lambda: [run(reference=None)], {}, "speeds_rpm", False),
        (lambda: [run(reference=None)], {"speeds_rpm": [10, 20, 30, 40]}, "6 in run", True),
        (lambda: [run(reference="count")], {}, "counts_per_rev", False),
        (lambda: [run()], {"mountings": "+y in +z up"}, "away from", True),
        (lambda: six(), {"mountings": [*list(SIX)[:5], "+z in -y up"]}, "no linear sensor", True),
        (lambda: six(), {"mountings": list(SIX)[:2]}, "6 trials", False),
        (lambda: [block(45)[0]], {}, "cannot be recognised", False),
        (
            lambda: [run(spoil=lambda t, raw: 0 * raw)],
            {"mountings": "+x in +z up"},
            "not follow",
            True,
        ),
        (
            lambda: six(spoil=lambda t, raw: raw * [1, 1, 0]),
            {"mountings": list(SIX)},
            "independ",
            True,
        ),
    ],
)
def test_bad_data_are_explained(runs, options, words, plotted):
    with pytest.raises(DataError, match=words) as refusal:
        calibrate(runs(), **RIG, **options)
    assert bool(refusal.value.plots) == plotted


@pytest.mark.parametrize(
    "mounting",
    ["sideways", "+x in +x up", {"inward": "+x", "radius": -1}, {"inward": [0, "nan", 1]}],
)
def test_a_wrong_mounting_is_refused(mounting):
    with pytest.raises(UsageError, match="mounting"):
        calibrate([run()], mountings=mounting, **RIG)


def test_radius_is_never_invented():
    with pytest.raises(UsageError, match="radius"):
        calibrate([run()])


@pytest.mark.parametrize(
    "recipe", ["turntable", "turntable-gyro", "turntable-kalman", "table-tilt"]
)
def test_demo_finds_its_truth(recipe, tmp_path):
    result, demo = run_demo(recipe, tmp_path, skip=["report"], out=tmp_path / "out")
    assert not result.warnings
    assert demo.truth and all(demo.truth.values())
    for step, truth in demo.truth.items():
        for name, true in truth.items():
            assert np.all(np.abs(result[step][name].value - true) < 4 * result[step][name].u)
    assert json.loads((tmp_path / "out" / "summary.json").read_bytes())["recipe"] == recipe


def test_an_encoder_that_starts_later_is_placed_by_its_start_time():
    def started(recording, start):
        return recording.replace(timebase=replace(recording.timebase, start=start))

    late = {"table": run()["table"][int(2 * RATE) :]}
    encoder = Recording.from_arrays(late, "rpm", rate=RATE, name="encoder")
    runs = [
        started(run(reference=None), "2024-05-01T10:00:00"),
        started(encoder, "2024-05-01T10:00:02"),
    ]
    found, warnings, _ = calibrate(runs, **RIG)
    assert "disturbed" not in warnings
    assert found["sensitivity"].value[0] == pytest.approx(G / A[0, 0], rel=1e-3)
