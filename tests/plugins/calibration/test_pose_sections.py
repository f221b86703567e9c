"""Stated sections, exclusions and numbering in all the pose calibrations."""

import json
from functools import cache

import numpy as np
import pytest

import proofmass
from proofmass import DataError, Recording, UsageError
from proofmass.testing import check_coverage
from proofmass_plugins.toolkit.poses.directions import parse_directions
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor

RATE = 25.0
NAMES = ["ax", "ay", "az", "gx", "gy", "gz"]
ACCEL = Sensor(np.diag([2.4, 2.5, 2.3]) * 1e-3, np.array([120.0, -80.0, 300.0]), 3.0)
GYRO = Sensor(np.diag([1.02, 0.97, 1.01]) * 1e-3, np.array([20.0, -45.0, 8.0]), 2.0)
EDGES = ["+x+y", "-x+z", "+y-z", "-x-y", "+x+z", "-y+z", "+x-z", "-x+y", "-y-z", "+y+z"]
RECIPES = ["one-step", "ellipsoid", "two-step", "multi-position", "ferraris"]
# The rests that lie round each axis.
TURNS = {"x": ["4-6", "7-9"], "y": ["1-3", "7-9"], "z": ["1-6"]}


@cache
def session():
    """Faces, turns and edges in one motion, and the label, start and stop sample of each."""
    rng = np.random.default_rng(0)
    parts, up = hand_held.ferraris_session(RATE, 0, 0, rng), np.array([0, 0, 1.0])
    # At this low rate, the rest after each turn must be longer to be found in every run.
    parts = [
        (name, part if name or part.rate.any() else hand_held.Motion.joined([part, part]))
        for name, part in parts
    ]
    for name, target in zip(EDGES, parse_directions(EDGES), strict=True):
        parts.append(("", hand_held.carry_to(up, target, 2, RATE, rng)))
        parts.append((name, hand_held.rest(up := target, 4, RATE)))
    edges = np.cumsum([0, *(len(part.rate) for _, part in parts)]).tolist()
    spans = {name: edges[at : at + 2] for at, (name, _) in enumerate(parts) if name}
    return hand_held.Motion.joined([part for _, part in parts]), spans


def seconds(*labels):
    return {
        k: [at / RATE for at in v] for k, v in session()[1].items() if k in labels or not labels
    }


def write(path, change=lambda values: None, rng=None, **more):
    motion, rng = session()[0], rng or np.random.default_rng(1)
    values = np.hstack([ACCEL.read(motion.acceleration, rng), GYRO.read(motion.rate, rng)])
    change(values)
    write_raw(
        path, Recording.from_arrays(dict(zip(NAMES, values.T, strict=True)) | more, rate=RATE)
    )
    return path


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return write(tmp_path_factory.mktemp("poses") / "log.csv", mark=np.ones(len(session()[0].rate)))


def run(recipe, data, **settings):
    usual = {"two-step": {"turns": TURNS}, "ferraris": {"angle_tolerance_deg": 0.05}}
    settings = {"draws": 0, **usual.get(recipe, {}), **settings}
    return proofmass.run(recipe, data, settings=settings, skip=["report"])


def accelerometer(result):
    return result["accelerometer" if "accelerometer" in result.results else "calibration"]


def assert_right(result):
    found = accelerometer(result)
    np.testing.assert_allclose(found["A"].value, ACCEL.A, atol=2e-6)
    np.testing.assert_allclose(found["offset"].value, ACCEL.offset, atol=2)
    if "gyroscope" in result.results:
        np.testing.assert_allclose(result["gyroscope"]["A"].value, GYRO.A, atol=3e-6)


def messages(result, code):
    return " ".join(warning.message for warning in result.warnings if warning.code == code)


def numbered(table):
    return {int(n): (a, b) for n, a, b in table.array(["section", "start", "stop"]).tolist()}


def shaded(result):
    plot = next(plot for plot in result.figures["poses"] if plot.title == "Raw traces")
    return plot.series[-1]


@pytest.mark.parametrize("cut", [{}, {"during": [1.0, 200], "exclude": [12]}])
def test_a_rest_has_one_number_in_every_recipe_table_and_figure(log, cut):
    rests = numbered(run("one-step", log, **cut)["poses"])
    assert sorted(rests) == [n for n in range(1, 20) if n not in cut.get("exclude", [])]
    for number, (start, stop) in enumerate(seconds(*EDGES).values(), 10):
        found = rests.get(number, (start, stop))
        assert start - 0.1 <= found[0] < found[1] <= stop + 0.1
    for recipe in RECIPES:
        result = run(recipe, log, **cut)
        assert_right(result)
        own = numbered(result["poses"])
        assert own.items() <= rests.items()
        assert len(own) == (6 if recipe == "ferraris" else len(rests))
        assert numbered(accelerometer(result).tables["residuals"]) == own
        spans = shaded(result)
        for number, start, stop in zip(spans.z, spans.x, spans.y, strict=True):
            assert own[number][0] - 1e-9 <= start < stop <= own[number][1] + 1e-9
        assert {w.code for w in result.warnings} <= {"sensor_unused"}


def test_labels_of_sections_are_the_poses_though_a_channel_is_inverted(tmp_path):
    def invert(values):
        values[:, 0] *= -1

    log = write(tmp_path / "log.csv", invert)
    result = run("one-step", log, sections=seconds())
    np.testing.assert_allclose(result["calibration"]["A"].value, ACCEL.A * [-1, 1, 1], atol=2e-6)
    assert result["poses"]["samples"].value.tolist() == [100] * 16
    assert "pose 3 (x_rot, 9.52 to 13.52 s)" in messages(result, "no_pose")
    faces = seconds("x_p", "x_a", "y_p", "y_a", "z_p")
    odd = faces | {"bottom": seconds()["z_a"]}
    with pytest.raises(DataError, match=r"pose 5 \(bottom, .* not a direction"):
        run("one-step", log, sections=odd)
    assert (
        run("one-step", log, sections=odd, poses={"bottom": "-z"})["poses"]["pose"].value[4] == "-z"
    )


def test_one_axis_takes_sections(log):
    sections = {"+z": seconds()["z_p"], "-z": seconds()["z_a"], "+x": seconds()["x_p"]}
    found = run("one-axis", log, channels="az", sections=sections)["calibration"]
    assert found["A"].value.item() == pytest.approx(ACCEL.A[2, 2], rel=5e-4)


def test_a_stated_section_that_moves_is_used_whole_with_a_warning(log):
    sections = seconds(*EDGES)
    sections["+x+y"][1] += 0.6
    result = run("one-step", log, sections=sections)
    assert "pose 1 (+x+y" in messages(result, "moving")
    assert result["poses"]["samples"].value[0] == 115


@pytest.mark.parametrize("recipe", RECIPES)
def test_an_excluded_time_leaves_a_shock_out_of_a_section(recipe, tmp_path):
    def shock(values):
        values[40:45] += 3000

    sections = {k: v for k, v in seconds().items() if recipe == "ferraris" or "rot" not in k}
    turns = {"turns": {"x": "[yz]_?", "y": "[xz]_?", "z": "[xy]_?"}} if recipe == "two-step" else {}
    log = write(tmp_path / "log.csv", shock)
    result = run(recipe, log, sections=sections, exclude=[[1.6, 1.8]], **turns)
    assert_right(result)
    assert result["poses"]["samples"].value[0] == 95
    assert not messages(result, "moving")


def test_a_list_of_poses_may_hold_the_excluded_ones_or_not(log):
    poses = ["-x", "+x", "+x", "-y", "+y", "+y", "-z", "+z", "+z", *EDGES]
    for listed in (poses, poses[1:]):
        assert_right(run("one-step", log, poses=listed, exclude=[1]))
    assert_right(
        run("one-step", log, poses={f"rest {n}": p for n, p in enumerate(poses, 1)}, exclude=[1])
    )
    with pytest.raises(DataError, match="lists 5 poses") as error:
        run("one-step", log, poses=poses[:5], exclude=[1])
    assert "rest 1 (0 to 3.6 s), excluded" in error.value.args
    assert any(line.startswith("rest 19 (") for line in error.value.args)


def test_labels_of_sections_name_the_turns_and_may_span_several_rests(tmp_path):
    rng = np.random.default_rng(0)
    ups = [hand_held.scattered(10, rng), *(hand_held.turn_poses(a, 5, 0, rng) for a in range(3))]
    logs = [hand_held.hand_held(up, RATE, rng, seconds=3).acceleration for up in ups]
    edges = np.cumsum([0, *map(len, logs)]) / RATE
    turned = Sensor(np.array([[1, 0.05, 0], [-0.05, 1, 0], [0, 0, 1]]) @ ACCEL.A, ACCEL.offset, 3.0)
    values = turned.read(np.vstack(logs), rng)
    write_raw(
        tmp_path / "log.csv",
        Recording.from_arrays(dict(zip("xyz", values.T, strict=True)), rate=RATE),
    )
    names = ["free", "turn_x", "turn_y", "turn_z"]
    sections = {name: edges[at : at + 2].tolist() for at, name in enumerate(names)}
    result = run("two-step", tmp_path, turns=None, sections=sections, exclude=[2])
    np.testing.assert_allclose(result["calibration"]["A"].value, turned.A, atol=2e-6)
    assert result["poses"]["section"].value.tolist() == [1, *range(3, 26)]
    by_number = run(
        "two-step", tmp_path, turns={"x": "11-15", "y": "16-20", "z": "21-25"}, exclude=[2, 25]
    )
    np.testing.assert_allclose(by_number["calibration"]["A"].value, turned.A, atol=2e-6)


def test_rows_are_excluded_by_number_and_chosen_by_time(tmp_path):
    rng = np.random.default_rng(0)
    values = ACCEL.read(9.80665 * hand_held.scattered(80, rng), rng)
    values[[4, *range(60, 80)]] *= 1.2
    write_raw(
        tmp_path / "t.csv", Recording.from_arrays(dict(zip("xyz", values.T, strict=True)), rate=1)
    )
    for settings in ({"exclude": [5, [60, 80]]}, {"exclude": [5], "sections": [[0, 60]]}):
        result = run("ellipsoid", tmp_path, **settings)
        assert result["poses"]["section"].value.tolist() == [1, 2, 3, 4, *range(6, 61)]
        np.testing.assert_allclose(result["calibration"]["A"].value, ACCEL.A, atol=5e-6)
    with pytest.raises(UsageError, match="row 81"):
        run("ellipsoid", tmp_path, exclude=[81])


def test_multi_position_leaves_out_a_rest_by_number_and_a_turn_by_time(tmp_path):
    end = seconds()[EDGES[4]][1]

    def spoil(values):
        values[round((end + 0.8) * RATE) :][:5, 3] += 300

    result = run(
        "multi-position", write(tmp_path / "log.csv", spoil), exclude=[11, [end + 0.7, end + 1.1]]
    )
    assert_right(result)
    turns = result["gyroscope"].tables["turns"]["turn"].value.tolist()
    assert {"pose 10 to 12", "pose 13 to 14", "pose 15 to 16"} <= set(turns)
    assert "pose 14 to 15" not in turns and not result.warnings


@pytest.mark.parametrize("form", ["labels", "own names", "no labels", "imucal"])
def test_ferraris_takes_its_faces_and_turns_from_sections(log, form, tmp_path):
    spans = {name: span for name, span in session()[1].items() if name not in EDGES}
    settings = {"sections": seconds(*spans)}
    if form == "own names":
        settings["sections"]["top"] = settings["sections"].pop("z_p")
        settings["poses"] = {"top": "+z"}
    elif form == "no labels":
        settings["sections"] = list(settings["sections"].values())
    elif form == "imucal":
        settings = {"sections": tmp_path / "list.json", "during": [0.4, 100]}
        settings["sections"].write_text(
            json.dumps({k: {"start": a, "end": b} for k, (a, b) in spans.items()})
        )
    result = run("ferraris", log, **settings)
    assert_right(result)
    assert not result.warnings
    assert result["poses"]["samples"].value[1:].tolist() == [100] * 5
    turns = numbered(result["gyroscope"].tables["turns"])
    np.testing.assert_allclose(
        [turns[n] for n in (3, 6, 9)], list(seconds("x_rot", "y_rot", "z_rot").values())
    )


def test_ferraris_numbers_its_turns_after_the_rests_and_can_exclude_them(log):
    assert list(numbered(run("ferraris", log)["gyroscope"].tables["turns"])) == [20, 21, 22]
    for exclude in ([20], [[11, 12]]):
        with pytest.raises(DataError, match="lack a turn about x") as error:
            run("ferraris", log, exclude=exclude)
        assert "section 1 (-x, 0 to 3.6 s)" in error.value.args
    assert 3 in numbered(run("ferraris", log, exclude=[2])["poses"])


def test_a_turn_that_during_cuts_is_noticed(log):
    sections = {name: span for name, span in seconds().items() if name not in EDGES}
    result = run("ferraris", log, sections=sections, during=[0, sections["z_rot"][1] - 1.5])
    assert "turn 9 (z_rot" in messages(result, "turn_cut")


def test_a_real_session_from_imucals_list(field_data, tmp_path):
    file = field_data / "ferraris/recording.csv"
    header, *rows = file.read_text().splitlines()
    labels = np.array([row.partition(",")[0] for row in rows])
    where = {name: np.flatnonzero(labels == name).tolist() for name in np.unique(labels)}
    listed = {name: {"start": own[0], "end": own[-1] + 1} for name, own in where.items()}
    (tmp_path / "list.json").write_text(json.dumps(listed))
    (tmp_path / "bare.csv").write_text("\n".join(r.partition(",")[2] for r in [header, *rows]))
    settings = {"rate": 204.8, "angle_deg": -360}
    labelled = run("ferraris", file, label="part", **settings)
    stated = run("ferraris", tmp_path / "bare.csv", sections=tmp_path / "list.json", **settings)
    assert numbered(stated["poses"]) == numbered(labelled["poses"])
    for step in ("accelerometer", "gyroscope"):
        for name in ("A", "offset"):
            found, expected = stated[step][name], labelled[step][name]
            assert np.all(np.abs(found.value - expected.value) < 0.1 * expected.u)


@pytest.mark.parametrize("recipe", RECIPES)
def test_filters_give_the_right_result_unless_they_remove_gravity(recipe, log):
    for settings in ({"band_hz": [0, 4]}, {"resample_hz": 20}):
        result = run(recipe, log, **settings)
        assert_right(result)
        assert {w.code for w in result.warnings} <= {"sensor_unused"}
    with pytest.raises(DataError, match="removes the steady reading"):
        run(recipe, log, band_hz=[0.3, 3])


@pytest.mark.slow
def test_intervals_cover_the_truth_after_a_low_pass(tmp_path):
    def lab(rng):
        result = run("one-step", write(tmp_path / "log.csv", rng=rng), band_hz=[0, 2], tilt_deg=0)
        return result["calibration"], {"A": ACCEL.A, "offset": ACCEL.offset}

    check_coverage(lab)


@pytest.mark.parametrize(
    ("recipe", "settings", "ignored"),
    [
        ("one-step", {"gravity": 9.81, "latitude_deg": 50, "height": 10}, "latitude_deg height"),
        ("one-step", {"height": 10, "gyro_channels": NAMES[3:]}, "height gyro_channels"),
        (
            "one-step",
            {"sections": seconds(*EDGES), "label": "mark", "poses": "six", "poses.min_duration": 2},
            "label poses min_duration",
        ),
        ("one-step", {"latitude_deg": 50, "height": 10, "poses.min_duration": 1.5}, ""),
        (
            "ellipsoid",
            {"magnitude": "1 g", "gravity": 9.81, "reference": "mark"},
            "gravity reference",
        ),
        ("ellipsoid", {"sections": seconds(*EDGES), "label": "mark"}, "label"),
        ("multi-position", {"sections": seconds(*EDGES), "min_duration": 2}, "min_duration"),
        (
            "multi-position",
            {"channels": NAMES[:3], "gyro_unit": "deg/s", "gyro_sensitivity": 16},
            "gyro_unit gyro_sensitivity",
        ),
        ("ferraris", {"poses": {"nonsense": "+x"}, "height": 3}, "poses height"),
    ],
)
def test_no_setting_is_silently_ignored(log, recipe, settings, ignored):
    warnings = run(recipe, log, **settings).warnings
    named = {w.message.split("`")[1] for w in warnings if w.code == "setting_ignored"}
    assert named == set(ignored.split())


def test_settings_that_a_table_of_means_has_no_use_for(tmp_path):
    up = parse_directions("six")[[0, 1, 2, 4]]
    np.savetxt(tmp_path / "t.csv", np.hstack([100 * up, up]), delimiter=",")
    settings = {
        "axis": ["x", "y", "z"],
        "gravity": 9.81,
        "weighted": True,
        "poses.uncertainty": "spread",
    }
    result = run(
        "one-step",
        tmp_path,
        channels=[1, 2, 3],
        reference=[4, 5, 6],
        reference_unit="g",
        **settings,
    )
    named = {w.message.split("`")[1] for w in result.warnings if w.code == "setting_ignored"}
    assert named == {"axis", "gravity", "weighted", "uncertainty"}


@pytest.mark.parametrize("noise", [0, 1])
def test_a_dead_channel_is_not_taken_for_a_missing_pose(tmp_path, noise):
    rng = np.random.default_rng(0)
    for number, up in enumerate(parse_directions("six")):
        values = ACCEL.read(np.tile(9.8 * up, (100, 1)), rng)
        values[:, 2] = 512 + noise * rng.standard_normal(100)
        columns = dict(zip(NAMES, values.T, strict=False))
        write_raw(tmp_path / f"{number}.csv", Recording.from_arrays(columns, rate=RATE))
    with pytest.raises(DataError, match=r"'az'.* (dead|stuck)"):
        run("one-step", tmp_path)
