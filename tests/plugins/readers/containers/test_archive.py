import gc
import io
import struct
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import proofmass
from proofmass import DataError
from proofmass.testing import check_reader
from proofmass_plugins.readers.containers import unpacking
from proofmass_plugins.readers.text import kept_columns

XYZ = np.random.default_rng(0).normal(size=(40, 3)).round(6)
TABLE = "time (s),x,y,z\n" + "".join(
    f"{n / 100},{x},{y},{z}\n" for n, (x, y, z) in enumerate(XYZ.tolist())
)
PHONE = {
    "walk/Gyroscope.csv": TABLE,
    "walk/Accelerometer.csv": TABLE.replace(",", ";").replace(".", ","),
    "walk/Annotation.csv": "",
    "walk/Metadata.csv": "version,device,started\n3,Phone,1710411630000\n",
    "walk/meta/time.csv": "event,elapsed,system time\nSTART,0.0,1.7E9\nPAUSE,0.4,1.8E9\n",
    "walk/.DS_Store": "\0\0\0\1",
    "__MACOSX/walk/._Gyroscope.csv": "\0\5\x16\7",
}


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def with_directory_field(content, offset, form, value):
    changed = bytearray(content)
    struct.pack_into(form, changed, content.rindex(b"PK\1\2") + offset, value)
    return bytes(changed)


def test_a_phones_export_gives_a_recording_for_each_sensor(read, copies):
    outcome = read(zipped(PHONE), "walk.zip")
    assert [r.metadata["group"] for r in outcome.value] == ["Accelerometer.csv", "Gyroscope.csv"]
    assert (outcome.warnings, copies()) == ({}, [])
    for recording in outcome.value:
        assert_array_equal(recording.array(["x", "y", "z"]), XYZ)


@pytest.mark.parametrize("group", ["gyroscope", "Gyroscope.csv"])
def test_group_picks_a_member(read, group):
    (recording,) = read(zipped(PHONE), "walk.zip", group=group).value
    assert (recording.name, recording.metadata["group"]) == ("walk.zip", "Gyroscope.csv")


@pytest.mark.parametrize(
    ("members", "files"),
    [
        (["Accelerometer.csv", "Gyroscope.csv"], ["a.zip", "a.zip"]),
        (["acc_flat.csv", "acc_left.csv"], ["a.zip/acc_flat.csv", "a.zip/acc_left.csv"]),
        (["acc1.csv", "gyro2.csv"], ["a.zip/acc1.csv", "a.zip/gyro2.csv"]),
        (["down/Raw Data.csv", "up/Raw Data.csv"], ["a.zip/down", "a.zip/up"]),
    ],
)
def test_one_export_is_one_file_and_a_series_is_several(read, members, files):
    outcome = read(zipped(dict.fromkeys(members, TABLE)), "a.zip")
    assert [recording.metadata["file"] for recording in outcome.value] == files


def test_a_phones_two_accelerometers_are_not_pooled(tmp_path):
    rows = (f"{1710411630 * 10**9 + n * 10**7},{z},{y},{x}\n" for n, (x, y, z) in enumerate(XYZ))
    members = dict.fromkeys(
        ["Accelerometer.csv", "TotalAcceleration.csv"], "time,z,y,x\n" + "".join(rows)
    )
    (tmp_path / "walk.zip").write_bytes(zipped(members))
    with pytest.raises(DataError, match="group=TotalAcceleration"):
        proofmass.run("noise", tmp_path / "walk.zip")


def test_members_are_read_by_their_content(read):
    np.save(array := io.BytesIO(), XYZ)
    book = openpyxl.Workbook()
    for row in [["x", "y", "z"], *XYZ.tolist()]:
        book.active.append(row)
    book.save(sheet := io.BytesIO())
    members = {"b.dat": sheet.getvalue(), "a.csv": array.getvalue(), "c.csv": "time,x\n"}
    content = zipped(members, zipfile.ZIP_STORED)
    outcome = read(content, "runs.zip")
    assert [r.metadata["group"] for r in outcome.value] == ["a.csv", "b.dat/Sheet"]
    assert all(np.array_equal(r.array(r.names), XYZ) for r in outcome.value)
    assert "runs.zip/c.csv has no samples" in outcome.warnings["file_skipped"]
    assert len(read(content, "runs.zip", group="b.dat/Sheet").value) == 1


def test_a_zip_of_poses_works_as_their_folder_and_replays(tmp_path):
    rng, members, poses = np.random.default_rng(1), {}, {}
    for n, up in enumerate([*np.eye(3), *-np.eye(3)]):
        counts = 1000 * up + [12, -8, 30] + rng.normal(size=(200, 3))
        members[f"pose{n + 7}.csv"] = "ax,ay,az\n" + "".join(f"{x},{y},{z}\n" for x, y, z in counts)
        poses[f"pose{n + 7}"] = "+-"[n // 3] + "xyz"[n % 3]
    (tmp_path / "poses.zip").write_bytes(zipped(dict(sorted(members.items()))))
    zipfile.ZipFile(tmp_path / "poses.zip").extractall(tmp_path / "folder")

    def calibrated(data, poses, out=None):
        settings = {"poses": poses, "draws": 1000}
        return proofmass.run("one-step", tmp_path / data, settings=settings, skip="report", out=out)

    expected = calibrated("folder", poses)["calibration"]
    for given, out in ((poses, tmp_path / "out"), (list(poses.values()), None)):
        found = calibrated("poses.zip", given, out)["calibration"]
        for name, parameter in expected.parameters.items():
            assert_allclose(found.parameters[name].value, parameter.value)
    inputs = proofmass.load(tmp_path / "out").provenance["inputs"]
    assert [entry["path"] for entry in inputs] == ["poses.zip"]
    assert proofmass.replay(tmp_path / "out", data=tmp_path).identical


def test_a_members_path_leads_nowhere(read, tmp_path, copies):
    outcome = read(zipped({"../a.csv": TABLE, f"{tmp_path}/b.csv": TABLE}), "paths.zip")
    assert len(outcome.value) == 2
    assert ([path.name for path in tmp_path.iterdir()], copies()) == (["paths.zip"], [])


def test_large_members_stay_readable_until_they_are_dropped(read, copies, monkeypatch):
    monkeypatch.setattr(unpacking, "MOST_LOADED", 0)
    monkeypatch.setattr(kept_columns, "MOST_IN_MEMORY", 0)
    monkeypatch.setattr(kept_columns, "MOST_OF_DISK", 0)
    recording = read(zipped(PHONE), "walk.zip").value[1]
    gc.collect()
    assert_array_equal(recording["z"], XYZ[:, 2])
    assert copies()
    del recording
    assert not copies()


ONE = zipped({"a.csv": TABLE})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (with_directory_field(ONE, 8, "<H", 1), "is encrypted"),
        (with_directory_field(ONE, 16, "<I", 1), "damaged"),
        (with_directory_field(ONE, 24, "<I", 3 * 10**9), "3,000 MB, over the limit of 1,000 MB"),
        (with_directory_field(ONE, 24, "<I", 100), "more than the 100 bytes"),
        (ONE[:-30], "damaged or cut off"),
        (zipped({"a.csv": TABLE, "more.zip": ONE}), "a.zip/more.zip is an archive within"),
        (zipped({"a.csv": TABLE}, zipfile.ZIP_BZIP2), "other than Deflate"),
        (zipped({"a.csv": TABLE, "b.csv": "x,y,z\n1,2\n"}), "a.zip/b.csv has 3 column names"),
        (zipped({}), "holds no recording"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named_and_leaves_no_copy(read, copies, content, words):
    with pytest.raises(DataError, match=words):
        read(content, "a.zip")
    assert copies() == []


def test_zips_without_new_data_are_left_out_of_a_folder(read, tmp_path):
    np.savez(tmp_path / "arrays.npz", x=XYZ)
    others = {
        "report.docx": zipped({"[Content_Types].xml": "<Types/>", "word/document.xml": "<a/>"}),
        "photos.zip": zipped({"rig.png": bytes(range(256)), "README.md": "1,2\n3,4\n"}),
        "backup.zip": ONE,
    }
    for name, content in {**others, "a.csv": TABLE.encode()}.items():
        (tmp_path / name).write_bytes(content)
    outcome = read(tmp_path)
    assert [recording.name for recording in outcome.value] == ["a.csv"]
    assert all(name in outcome.warnings["file_skipped"] for name in [*others, "arrays.npz"])
    with pytest.raises(DataError, match="unpack the archive"):
        read(tmp_path / "arrays.npz")


def test_a_damaged_zip_in_a_folder_is_an_error_among_its_like(read, tmp_path):
    (tmp_path / "a.csv").write_text(TABLE)
    (tmp_path / "b.zip").write_bytes(ONE[:-30])
    (tmp_path / "c.zip").write_bytes(zipped(PHONE))
    beside = read(tmp_path)
    assert [recording.name for recording in beside.value] == ["a.csv"]
    assert "b.zip was left out" in beside.warnings["file_skipped"]
    assert "(2 times; also c.zip)" in beside.warnings["file_skipped"]
    (tmp_path / "a.csv").unlink()
    with pytest.raises(DataError, match="zip is damaged"):
        read(tmp_path)


def test_the_contract(tmp_path):
    (tmp_path / "walk.zip").write_bytes(zipped(PHONE))
    check_reader(tmp_path / "walk.zip", "zip")
