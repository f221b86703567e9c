"""Export and import, against imucal itself, imu_tk's own files and a C compiler."""

import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import proofmass
from proofmass import DataError, UsageError
from proofmass.testing import run_demo, run_step
from proofmass_plugins.calibration.exchange.importing import read_any
from proofmass_plugins.calibration.exchange.other_tools import imported
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.models.linear import corrector, linear_calibration, model_settings

RNG = np.random.default_rng(0)
RAW, RATES = RNG.normal(0, 2000, (2, 20, 3))
ACCELEROMETER = imported(
    "accelerometer",
    (np.eye(3) + RNG.normal(0, 0.02, (3, 3))) / 208,
    RNG.normal(0, 30, 3),
    "count",
    "",
)
GYROSCOPE = imported(
    "gyroscope",
    (RNG.normal(0, 0.02, (3, 3)) - np.eye(3)) / 940,
    RNG.normal(0, 3, 3),
    "count",
    "",
    RNG.normal(0, 0.01, (3, 3)),
)
ACCELERATION = corrector(ACCELEROMETER)(RAW, {})[0]
RATE = corrector(GYROSCOPE)(RATES, {"acceleration": ACCELERATION})[0]


def export(folder, *estimates, **options):
    return run_step("export_calibration", *estimates, out=folder, **options)


def test_imucal_loads_ours_and_gives_the_same_values(tmp_path):
    management = pytest.importorskip("imucal.management")
    export(tmp_path, ACCELEROMETER, GYROSCOPE, formats="imucal")
    theirs = management.load_calibration_info(tmp_path / "imucal.json")
    acceleration, rate = theirs.calibrate(RAW, RATES, "count", "count")
    np.testing.assert_allclose(acceleration, ACCELERATION, rtol=1e-12)
    np.testing.assert_allclose(np.radians(rate), RATE, rtol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(theirs.R_g, axis=1), 1)


@pytest.mark.parametrize(
    ("format", "file"), [("imucal", "imucal.json"), ("imu_tk", "accelerometer.calib")]
)
def test_one_sensor_comes_back_alone_and_without_an_invented_uncertainty(tmp_path, format, file):
    export(tmp_path, ACCELEROMETER, formats=format)
    (back,) = read_any(tmp_path / file)
    np.testing.assert_allclose(back.vector, ACCELEROMETER.vector, rtol=1e-12)
    assert np.isnan(back.covariance).all()


def test_imucals_own_result_applies_to_its_recording_as_in_imucal(field_data, tmp_path):
    management = pytest.importorskip("imucal.management")
    file, data = (field_data / "ferraris" / n for n in ("imucal_result.json", "recording.csv"))
    proofmass.run(
        "apply", data, settings={"calibration": file}, out=tmp_path / "out", skip="report"
    )
    raw = np.loadtxt(data, delimiter=",", skiprows=1, usecols=range(2, 8))
    theirs = management.load_calibration_info(file).calibrate(
        raw[:, :3], raw[:, 3:], "a.u.", "a.u."
    )
    header, *rows = (tmp_path / "out" / "recording.csv").read_text("utf-8").splitlines()
    names = header.split(",")
    columns = [
        names.index(f"{s}_{a} ({u})")
        for s, u in (("acc", "m/s^2"), ("gyr", "rad/s"))
        for a in "xyz"
    ]
    ours = np.loadtxt(rows, delimiter=",", usecols=columns)
    np.testing.assert_allclose(ours, np.c_[theirs[0], np.radians(theirs[1])], atol=1e-11)


def test_imu_tks_own_results_apply_to_its_two_files(field_data, tmp_path):
    folder = field_data / "multi_position"
    settings = {
        "calibration": folder / "imu_tk_acc.calib",
        "gyro_calibration": folder / "imu_tk_gyro.calib",
    }
    data = [folder / "xsens_acc.mat", folder / "xsens_gyro.mat"]
    proofmass.run("apply", data, settings=settings, out=tmp_path / "out", skip="report")
    at_rest = [
        np.loadtxt(
            tmp_path / "out" / f"xsens_{n}.csv",
            delimiter=",",
            skiprows=1,
            usecols=(1, 2, 3),
            max_rows=3000,
        )
        for n in ("acc", "gyro")
    ]
    sizes = [np.linalg.norm(part.mean(axis=0)) for part in at_rest]
    assert sizes == pytest.approx([9.81744, 0], abs=2e-3)


def test_imu_tk_file_holds_t_k_and_b(tmp_path):
    outcome = export(tmp_path, ACCELEROMETER, GYROSCOPE, formats="imu_tk")
    skew, scale, bias = (
        np.loadtxt(block.splitlines())
        for block in (tmp_path / "accelerometer.calib").read_text("ascii").strip().split("\n\n")
    )
    np.testing.assert_allclose((RAW - bias) @ (skew @ scale).T, ACCELERATION, rtol=1e-12)
    assert np.diag(skew).tolist() == [1, 1, 1]
    assert "g_sensitivity_dropped" in outcome.warnings


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_c_header_compiles_and_keeps_users_text_in_its_comments(tmp_path):
    origin = {"serial": "*/ #error ??/\n/* \\", "date": "2024-01-01"}
    export(
        tmp_path,
        replace(ACCELEROMETER, diagnostics={"origin": origin}),
        GYROSCOPE,
        formats="c",
        prefix="imu",
    )
    raw, rates = (", ".join(map(repr, part[0].tolist())) for part in (RAW, RATES))
    (tmp_path / "main.c").write_text(
        f'#include <stdio.h>\n#include "calibration.h"\nint main(void) {{\n'
        f"double a[3] = {{{raw}}}, g[3] = {{{rates}}};\n"
        "imu_accelerometer_apply(a, a); imu_gyroscope_apply(g, a, g);\n"
        'for (int i = 0; i < 3; i++) printf("%.17g %.17g\\n", a[i], g[i]);\nreturn 0; }\n',
        "ascii",
    )
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run(["cc", *flags, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    printed = np.loadtxt(subprocess.check_output(tmp_path / "main", text=True).splitlines())
    np.testing.assert_allclose(printed.T, [ACCELERATION[0], RATE[0]], rtol=1e-12)


def test_what_a_format_cannot_hold_is_refused_or_skipped(tmp_path):
    settings = model_settings(["a"], "V", "m/s^2", None)
    one_axis = linear_calibration(np.ones((1, 1)), np.zeros(1), np.eye(2), settings)
    with pytest.raises(DataError, match="three axes"):
        export(tmp_path, one_axis, formats="imu_tk")
    with pytest.raises(UsageError, match="not a valid C identifier"):
        export(tmp_path, one_axis, prefix="a;b")
    assert "format_skipped" in export(tmp_path, one_axis).warnings
    assert sorted(path.name for path in tmp_path.iterdir()) == ["calibration.h", "calibration.json"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.update(format=2), "upgrade"),
        (lambda d: d.pop("covariance"), "damaged"),
        (lambda d: d["settings"].update(channels=["x"]), "damaged"),
        (lambda d: d.update(kind="other"), "not a proofmass calibration"),
        (lambda d: d.update(kind=None, cal_type="Ferraris"), "imucal.legacy"),
        (lambda d: d.update(kind=None, cal_type="Ferraris", _format_version="2.0"), "damaged"),
    ],
)
def test_damaged_or_newer_files_are_refused(tmp_path, change, words):
    write_calibration(ACCELEROMETER, path := tmp_path / "c.json")
    document = json.loads(path.read_bytes())
    change(document)
    path.write_text(json.dumps(document), "utf-16")
    with pytest.raises(DataError, match=words):
        read_any(path)


@pytest.mark.parametrize(
    "content", [b"", b"1 2 3", b"0 " * 21, b"nan " * 21, b"\xff\x00\x89PNG", b"[1]"]
)
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "x.calib").write_bytes(content)
    with pytest.raises(DataError, match="not a calibration of"):
        read_any(tmp_path / "x.calib")


def test_demo_exports_both_sensors_and_keeps_their_origin(tmp_path):
    result, _ = run_demo("export", tmp_path, out=tmp_path / "out", skip=["report"])
    assert not result.warnings
    assert len(read_any(tmp_path / "out" / "imucal.json")) == 2
    (saved,) = read_any(tmp_path / "out" / "gyroscope.json")
    assert saved.diagnostics["origin"]["serial"] == "A17"
    np.testing.assert_array_equal(saved.covariance, result["gyroscope"].covariance)
