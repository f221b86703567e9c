"""The recipes, on files in each of the ways that people record poses."""

import json

import numpy as np
import pytest

import proofmass
from proofmass import DataError, Recording
from proofmass.testing import check_coverage, run_step
from proofmass_plugins.toolkit.poses.directions import parse_directions
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor, tilted

G = 9.80665
BOX = parse_directions("box12")
SENSOR = Sensor.random(np.random.default_rng(5), noise=1e-3, lsb=1e-5)


def recorded(physical, rng, sensor=SENSOR, **more):
    return Recording.from_arrays(
        dict(zip(("ax", "ay", "az"), sensor.read(physical, rng).T, strict=True)) | more,
        dict.fromkeys(("ax", "ay", "az"), "V"),
        rate=100,
    )


def held(up, samples=300):
    return np.repeat(G * np.atleast_2d(up), samples, axis=0)


def files(folder, poses, suffix="csv", change=lambda number, physical: physical):
    rng = np.random.default_rng(0)
    for number, up in enumerate(poses, 1):
        write_raw(folder / f"pose{number}.{suffix}", recorded(change(number, held(up)), rng))
    return folder


def run(data, **settings):
    return proofmass.run("one-step", data, settings={"draws": 0, **settings}, skip=["report"])


def codes(result):
    return [warning.code for warning in result.warnings]


def assert_right(result):
    np.testing.assert_allclose(result["calibration"]["A"].value, SENSOR.A, atol=0.03)
    np.testing.assert_allclose(result["calibration"]["offset"].value, SENSOR.offset, atol=2e-4)


def test_the_same_samples_in_three_formats_give_the_same_result(tmp_path):
    first, *others = (run(files(tmp_path / s, BOX, s), draws=5000) for s in ("tdms", "lvm", "csv"))
    assert_right(first)
    assert codes(first) == []
    for other in others:
        np.testing.assert_allclose(
            other["calibration"].vector, first["calibration"].vector, rtol=1e-10
        )
        np.testing.assert_allclose(
            other["calibration"]["A"].u, first["calibration"]["A"].u, rtol=1e-6
        )


@pytest.mark.parametrize(
    "poses",
    [
        None,
        "six",
        "SIX",
        ["+x", "−X", "y", "y down", [0, 0, 2], "-z"],
        {f"Pose{n + 1}": p for n, p in enumerate(BOX[:6].tolist())},
    ],
)
def test_ways_to_state_poses(tmp_path, poses):
    assert_right(run(files(tmp_path, BOX[:6]), poses=poses))


@pytest.mark.parametrize("picks", [[0, 2, 4, 5], [0, 2, 4, 6, 8, 10, 1], [5, 3, 1, 0, 11]])
def test_lopsided_sets_are_recognised(tmp_path, picks):
    assert_right(run(files(tmp_path, BOX[picks])))


def test_a_set_in_another_order_is_recognised(tmp_path):
    result = run(files(tmp_path, BOX[[4, 5, 0, 1, 2, 3]]), poses="six")
    assert_right(result)
    assert codes(result) == ["pose_order"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("pose\n+x\n-x\n+y\n-y\n+z\n-z\n", "utf-8"),
        (" File ;POSE\r\npose2.csv;−X\r\n\r\npose1;+x\r\npose3;y up\r\npose5;+z\r\n", "utf-16"),
        ("x;y;z\n1,0;0;0\n-1,0;0;0\n0;1,0;0\n0;-1,0;0\n0;0;1,0\n0;0;-1,0\n", "utf-8-sig"),
    ],
)
def test_a_pose_list_as_a_spreadsheet_saves_it(tmp_path, text, encoding):
    (tmp_path / "poses.csv").write_bytes(text.encode(encoding))
    assert_right(run(files(tmp_path / "data", BOX[:6]), pose_file=tmp_path / "poses.csv"))


def test_a_label_column(tmp_path):
    labels = np.repeat(list("abcdef"), 300)
    write_raw(tmp_path / "log.csv", recorded(held(BOX[:6]), np.random.default_rng(0), part=labels))
    assert_right(
        run(tmp_path, label="part", poses=dict(zip("ABCDEF", BOX[:6].tolist(), strict=True)))
    )
    with pytest.raises(DataError, match="names g, which the data do not have"):
        run(tmp_path, label="part", poses={"a": "+x", "g": "-x"})


def continuous(up, rng):
    time = np.arange(500)[:, None] / 100
    parts = [held(up[0], 400)]
    for pose in up[1:]:
        parts.append(
            G * pose + (parts[-1][-1] - G * pose) * np.exp(-time / 0.2) * np.cos(15 * time)
        )
    return np.concatenate(parts)


def test_a_continuous_log_has_its_settling_trimmed(tmp_path):
    rng = np.random.default_rng(0)
    write_raw(tmp_path / "log.tdms", recorded(continuous(BOX, rng), rng))
    result = run(tmp_path)
    assert_right(result)
    assert list(result["poses"]["pose"].value[:3]) == ["+x", "-x", "+y"]
    assert (len(result["poses"]), codes(result)) == (12, [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tilt", "options"), [(0.3, {}), (0.3, {"tilt_deg": 0.3}), (0, {"tilt_deg": 0})]
)
def test_intervals_cover_the_truth_from_raw_correlated_samples(tilt, options):
    def lab(rng):
        sensor = Sensor.random(rng, noise=2e-3, correlation=0.6)
        log = recorded(held(tilted(BOX[:8] if tilt == 0 else BOX, tilt, rng), 400), rng, sensor)
        poses = run_step("static_poses", log).value
        return run_step("one_step", poses, draws=0, **options).value, {
            "A": sensor.A,
            "offset": sensor.offset,
        }

    check_coverage(lab)


def test_a_table_of_means_beside_references(tmp_path):
    raw = Sensor(SENSOR.A, SENSOR.offset).read(G * BOX, None)
    rows = np.column_stack([raw, BOX, np.full((12, 3), 1e-3)])
    np.savetxt(
        tmp_path / "means.csv",
        rows,
        delimiter=",",
        header="vx,vy,vz,rx,ry,rz,rx_u,ry_u,rz_u",
        comments="",
    )
    settings = {"channels": ["vx", "vy", "vz"], "reference": ["rx", "ry", "rz"]}
    with pytest.raises(DataError, match="reference_unit"):
        run(tmp_path, **settings)
    result = run(tmp_path, reference_unit="g", **settings)
    assert_right(result)
    assert result["calibration"]["offset"].u[0] == pytest.approx(1e-3 * 0.3 / np.sqrt(12), rel=0.06)
    assert_right(run(tmp_path, channels=[1, 2, 3], poses="box12"))


def test_two_axes_and_one(tmp_path):
    files(tmp_path, BOX[:6])
    two = run(tmp_path, channels=["ax", "az"], poses="six")["calibration"]
    np.testing.assert_allclose(np.diag(two["A"].value), np.diag(SENSOR.A)[[0, 2]], rtol=0.005)
    one = proofmass.run("one-axis", tmp_path, settings={"channels": "ay"}, skip=["report"])
    assert one["calibration"]["A"].value[0, 0] == pytest.approx(SENSOR.A[1, 1], rel=0.005)
    assert "poses_assumed" in codes(one)


def test_stretches_that_move_or_match_no_pose_are_left_out(tmp_path):
    def shake(number, physical):
        return physical + (number == 13) * np.sin(np.arange(300) / 3)[:, None]

    poses = [*BOX, BOX[0], parse_directions([[1, 0.42, 0.3]])[0]]
    result = run(files(tmp_path, poses, change=shake))
    assert_right(result)
    assert [(w.code, w.message.split(",")[0]) for w in result.warnings] == [
        ("moving", "pose 13 (pose13.csv"),
        ("no_pose", "pose 14 (pose14.csv"),
    ]


def test_drift_is_reported(tmp_path):
    result = run(
        files(
            tmp_path,
            BOX,
            change=lambda n, p: p + (n == 2) * np.outer(np.linspace(-0.04, 0.04, 300), [0, 1, 0]),
        )
    )
    assert [w.message.split(" by ")[0] for w in result.warnings if w.code == "drift"] == [
        "pose 2 (pose2.csv, 0 to 3 s): 'ay' drifts"
    ]


@pytest.mark.parametrize("margin", [0.0, -0.01])
def test_clipping_is_reported(tmp_path, margin):
    raw = SENSOR.read(held(BOX), np.random.default_rng(0))
    raw[:, 0] = np.minimum(raw[:, 0], round(raw[:300, 0].mean() + margin, 4))
    write_raw(
        tmp_path / "log.csv",
        Recording.from_arrays(dict(zip("xyz", raw.T, strict=True)), "V", rate=100),
    )
    assert codes(run(tmp_path)).count("clipped") == 1


@pytest.mark.parametrize(
    ("picks", "words", "cause"),
    [
        ([0, 1, 2], [], "4 or more different ones are needed"),
        ([0, 1, 2, 3, 6, 7], [], "add a pose with +z up"),
        ([0, 1, 2, 3, 4], ["--set", "poses=[+x, -x]"], "lists 2 poses, but the data hold 5"),
        ([0, 1, 2, 3, 4], ["--set", "channels=[ax, ay, a_z]"], "did you mean 'az'"),
    ],
)
def test_bad_input_gives_cause_and_remedy_and_no_output(cli, tmp_path, picks, words, cause):
    done = cli("run", "one-step", files(tmp_path / "data", BOX[picks]), "--out", "out", *words)
    assert (done.status, cause in done.err) == (1, True), done.err
    assert not (tmp_path / "out").exists()


def test_an_unreadable_file(cli, tmp_path):
    (tmp_path / "pose.tdms").write_bytes(bytes(range(256)))
    done = cli("run", "one-step", "pose.tdms")
    assert (done.status, "pose.tdms" in done.err) == (1, True)


def test_the_demo_says_it_is_simulated_and_prints_the_truth(cli, tmp_path):
    done = cli("demo", "--out", "demo")
    assert done.status == 0
    assert "data are simulated" in done.out and " truth " in done.out
    assert "are <b>simulated</b>" in (tmp_path / "demo/report.html").read_text("utf-8")


def test_the_real_six_face_recording(cli, field_data, tmp_path):
    common = [
        "run",
        "one-step",
        field_data / "ferraris/recording.csv",
        "--skip",
        "report",
        "--set",
        "rate=204.8",
        "--set",
        "channels=[acc_x, acc_y, acc_z]",
    ]
    poses = "poses={x_p: +x, x_a: -x, y_p: +y, y_a: -y, z_p: +z, z_a: -z}"
    assert cli(*common, "--set", "label=part", "--set", poses, "--out", "told").status == 0
    assert cli(*common, "--out", "found").status == 0
    told, found = (
        json.loads((tmp_path / name / "summary.json").read_text())["results"]["calibration"][
            "parameters"
        ]
        for name in ("told", "found")
    )
    expected = {
        "A": G
        / 1000
        * np.array(
            [
                [0.488693098, -0.003442832, 0.005370303],
                [0.004118353, 0.490024480, -0.011175796],
                [-0.010387192, 0.005364239, 0.474499794],
            ]
        ),
        "offset": np.array([-7.8739197, -55.9432475, -31.0308932]),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(told[name]["value"], values, rtol=1e-6)
        low, high = found[name]["interval95"]
        assert np.all((low < values) & (values < high))


@pytest.mark.parametrize("poses", ["six", ["+x", "-x", "+y", "-y", "+z", "-z"]])
def test_poses_named_by_the_side_that_points_down_are_warned_of(tmp_path, poses):
    result = run(files(tmp_path, -BOX[:6]), poses=poses)
    assert codes(result) == ["negative_scale"] and "points down" in result.warnings[0].message


@pytest.mark.parametrize("poses", [None, "six", ["+x", "-x", "+y", "-y", "+z", "-z"]])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_dead_channel_in_six_good_poses_is_named(tmp_path, poses, noise):
    rng = np.random.default_rng(0)
    for number, up in enumerate(BOX[:6]):
        dead = rng.normal(1.5, noise, 300)
        write_raw(tmp_path / f"{number}.csv", recorded(held(up), rng, ay=dead))
    with pytest.raises(DataError, match=r"'ay' (.*is dead|does not follow)"):
        run(tmp_path, **({"poses": poses} if poses else {}))


@pytest.mark.parametrize("poses", [None, "six", ["+x", "-x", "+y", "-y", "+z", "-z", "+x"]])
def test_a_return_to_the_first_pose_checks_the_fit_and_does_not_move_it(tmp_path, poses):
    up = tilted(BOX[[0, 1, 2, 3, 4, 5, 0]], 0.25, np.random.default_rng(1))
    closed = run(files(tmp_path, up), draws=5000, **({"poses": poses} if poses else {}))
    plain = run(tmp_path, exclude=[7])["calibration"]
    assert not codes(closed) and closed["calibration"].diagnostics["poses"] == 7
    np.testing.assert_allclose(closed["calibration"].vector, plain.vector)
    assert "not to jump" in plain.verdict and "not to jump" not in closed["calibration"].verdict


def test_a_return_to_the_first_pose_shows_a_jump_that_six_faces_hide(tmp_path):
    up = tilted(BOX[[0, 1, 2, 3, 4, 5, 0]], 0.25, np.random.default_rng(1))
    files(tmp_path, up, change=lambda number, felt: felt + (number > 1) * np.array([0.05, 0, 0]))
    closed, plain = (run(tmp_path, exclude=rows)["calibration"]["A"] for rows in ([], [7]))
    error = abs(plain.value - SENSOR.A)[0, 0]
    assert np.ptp(plain.interval95, axis=0)[0, 0] < error < np.ptp(closed.interval95, axis=0)[0, 0]


@pytest.mark.parametrize(("codes_per_g", "dither"), [(256, 0), (256, 0.08), (65, 0.15)])
def test_coarse_steps_give_six_poses_and_intervals_that_hold(tmp_path, codes_per_g, dither):
    rng, held_truth = np.random.default_rng(0), []
    for _ in range(8):
        scale, zero = codes_per_g * rng.uniform(0.97, 1.03, 3), rng.uniform(330, 350, 3)
        for number, up in enumerate(tilted(BOX[:6], 0.25, rng)):
            rows = np.round(rng.normal(zero + scale * up, dither, (200, 3)))
            np.savetxt(tmp_path / f"{number}.csv", rows, "%d", ",", header="ax,ay,az", comments="")
        result = run(tmp_path, rate=100, tilt_deg=0.25)
        assert not {"moving", "trimmed", "clipped", "spikes"} & set(codes(result))
        low, high = map(np.diag, result["calibration"]["A"].interval95)
        held_truth.append((low < G / scale) & (G / scale < high))
    assert np.mean(held_truth) > 0.85


def test_a_noisier_pose_is_kept(tmp_path):
    shaking = np.random.default_rng(1).normal(0, 0.2, (300, 3))
    result = run(files(tmp_path, BOX, change=lambda number, felt: felt + (number == 3) * shaking))
    assert result["calibration"].diagnostics["poses"] == 12 and "moving" not in codes(result)
