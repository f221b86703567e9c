import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from proofmass import DataError

T = np.arange(100) / 50
XYZ = np.arange(300.0).reshape(100, 3) % 17


def save_v73(path, variables):
    """Lay variables out as MATLAB 7.3 does: transposed, after a 512-byte header."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            text = isinstance(value, str)
            file[name] = np.uint16([[ord(c)] for c in value]) if text else np.atleast_2d(value).T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [savemat, save_v73])
@pytest.mark.parametrize("timing", [{"Fs": 50.0}, {"time_s": T}, {"time_s": T[:, None]}])
def test_matlab(read, tmp_path, save, timing):
    save(tmp_path / "a.mat", {"acc": XYZ, "note": "level", **timing})
    outcome = read(tmp_path / "a.mat")
    (recording,) = outcome.value
    assert (recording.names, recording.rate, outcome.warnings) == (
        ["acc 1", "acc 2", "acc 3"],
        50,
        {},
    )
    assert_array_equal(recording.array(recording.names), XYZ)
    assert recording.metadata["properties"]["note"] == "level"
    assert recording.metadata["format"] == "matlab"


def test_a_matlab_struct_is_a_group(read, tmp_path):
    labels = np.array(["up", "down"] * 50, dtype=object)
    savemat(
        tmp_path / "a.mat",
        {"fs": 50, "imu": {"x": T, "pose": labels}, "other": T[:7]},
        do_compression=True,
    )
    (recording,) = read(tmp_path / "a.mat", group="imu").value
    assert (recording.rate, recording["pose"][1], recording["x"][1]) == (50, "down", 0.02)


def test_hdf5_channels_share_the_time_above_them(read, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["time"], file["acc/x"], file["gyro/x"] = 1000 * T, XYZ[:, 0], np.int16(XYZ[:, 1])
        file["time"].attrs["units"], file["acc/x"].attrs["unit"] = "ms", np.bytes_("m s-2")
        file["gyro/x"].attrs.update(scale_factor=0.5, add_offset=1.0)
        file["elsewhere"], file["loop"] = h5py.ExternalLink("other.h5", "/x"), file["/"]
    (recording,) = read(tmp_path / "a.h5").value
    assert (recording.names, recording.rate) == (["acc/x", "gyro/x"], 50)
    assert recording.channel("acc/x").unit == "m/s^2"
    assert_array_equal(recording["gyro/x"], XYZ[:, 1] / 2 + 1)


def test_hdf5_matrices_and_records(read, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a/data"], file["b/rows"] = (
            XYZ,
            np.array([(1.5, b"up")] * 2, [("x", "f4"), ("pose", "S4")]),
        )
        file["a/data"].attrs.update(columns=["x", "y", "z"], unit="g", sample_rate=50)
    matrix, records = read(tmp_path / "a.h5").value
    assert (matrix.names, matrix.channel("z").unit, matrix.rate) == (["x", "y", "z"], "g", 50)
    assert (records["x"][0], records["pose"][0], records.rate) == (1.5, "up", None)


@pytest.mark.parametrize("chunks", [None, (1000,)])
def test_hdf5_samples_that_were_never_written_are_not_zeros(read, tmp_path, chunks):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**12,), float, chunks=chunks)
    with pytest.raises(DataError, match="claims more"):
        read(tmp_path / "a.h5")


@pytest.mark.parametrize("array", [XYZ, np.asfortranarray(XYZ), XYZ.astype(">i2"), XYZ.T])
def test_npy_matrices(read, tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    outcome = read(tmp_path / "a.npy", names=["x (g)", "y", "z"])
    (recording,) = outcome.value
    assert_array_equal(recording.array(["x", "y", "z"]), XYZ)
    assert (recording.rate, recording.channel("x").unit) == (None, "g")
    assert ("transposed" in outcome.warnings) == (len(array) == 3)


def test_npy_nanoseconds_keep_every_digit(read, tmp_path):
    rows = np.zeros(100, [("timestamp", "i8"), ("acc", "f8", 3)])
    rows["timestamp"], rows["acc"] = 1_700_000_000 * 10**9 + 125 * np.arange(100), XYZ
    np.save(tmp_path / "a.npy", rows)
    (recording,) = read(tmp_path / "a.npy").value
    assert (recording.even_rate(), recording["acc 3"][0]) == (8e6, 2)


def test_npy_is_never_unpickled(read, tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, {}]))
    with pytest.raises(DataError, match="pickled"):
        read(tmp_path / "a.npy")


def test_parquet(read, tmp_path):
    columns = {
        "time": pa.array(1_700_000_000_000 + 20 * np.arange(4), pa.timestamp("ms", "UTC")),
        "x (g)": pa.array([1, None, 3, 4], pa.float32()),
        "n": pa.array([1, 2, None, 4]),
        "pose": pa.array(["up", "ä", None, "up"]).dictionary_encode(),
        "lists": pa.array([[1]] * 4),
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet", row_group_size=3)
    outcome = read(tmp_path / "a.parquet")
    (recording,) = outcome.value
    assert (recording.rate, recording.timebase.start) == (50, "2023-11-14T22:13:20+00:00")
    assert_array_equal(recording.array(["x", "n"]).T, [[1, np.nan, 3, 4], [1, 2, np.nan, 4]])
    assert (recording["pose"].tolist(), list(outcome.warnings)) == (
        ["up", "ä", "", "up"],
        ["channel_skipped"],
    )


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npy", lambda path: np.save(path, XYZ)),
        ("a.mat", lambda path: savemat(path, {"x": XYZ})),
        ("b.mat", lambda path: save_v73(path, {"x": XYZ})),
        ("a.parquet", lambda path: pq.write_table(pa.table({"x": T}), path)),
    ],
)
def test_a_cut_file_is_refused(read, tmp_path, name, save):
    save(tmp_path / name)
    with pytest.raises(DataError, match=r"claims more|cut off"):
        read((tmp_path / name).read_bytes()[:-100], name)


def test_matlab_damage_that_would_crash_scipy_is_refused(read, tmp_path):
    savemat(tmp_path / "a.mat", {"x": XYZ})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[-XYZ.nbytes - 8] = 200  # the type of its numbers
    with pytest.raises(DataError, match="damaged"):
        read(bytes(content), "a.mat")
