import struct
import tracemalloc

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsFile, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal

from proofmass import DataError

START = np.datetime64("2024-01-02T10:00:00", "us")
WAVE = {"wf_increment": 0.25, "unit_string": "Volts"}
LINEAR = {
    "NI_Scaling_Status": "unscaled",
    "NI_Number_Of_Scales": 1,
    "NI_Scale[0]_Scale_Type": "Linear",
    "NI_Scale[0]_Linear_Slope": 0.5,
    "NI_Scale[0]_Linear_Y_Intercept": 1.0,
}


def channel(name, values, group="g", **properties):
    return ChannelObject(group, name, np.asarray(values), properties)


@pytest.fixture
def written(tmp_path):
    def write(*segments, **options):
        with TdmsWriter(str(tmp_path / "data.tdms"), **options) as writer:
            for segment in segments:
                writer.write_segment(segment)
        return tmp_path / "data.tdms"

    return write


def by_hand(data, per_chunk, order="<", interleaved=False):
    """One segment of an int16 and a float64 channel, in layouts that npTDMS does not write."""
    meta = struct.pack(f"{order}I", 2)
    for path, kind in ((b"/'g'/'a'", 2), (b"/'g'/'b'", 10)):
        meta += struct.pack(f"{order}I8sIIIQI", 8, path, 20, kind, 1, per_chunk, 0)
    contents = 0b1110 | 32 * interleaved | 64 * (order == ">")
    sizes = struct.pack(f"{order}IQQ", 4713, len(meta) + len(data), len(meta))
    return b"TDSm" + struct.pack("<I", contents) + sizes + meta + data


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("per_chunk", "interleaved"), [(600, False), (5, False), (1, False), (50, True)]
)
def test_each_layout_reads_as_nptdms_reads_it(read, tmp_path, order, per_chunk, interleaved):
    shape = () if interleaved else (per_chunk,)
    chunks = np.zeros(
        600 // np.prod(shape, dtype=int), [("a", f"{order}i2", shape), ("b", f"{order}f8", shape)]
    )
    chunks["a"].flat, chunks["b"].flat = np.arange(600), np.arange(600) / 7
    (recording,) = read(
        by_hand(chunks.tobytes(), per_chunk, order, interleaved) * 2, "x.tdms"
    ).value
    theirs = TdmsFile.read(tmp_path / "x.tdms")["g"]
    assert_array_equal(theirs["b"][:600], np.arange(600) / 7)
    for name in "ab":
        assert_array_equal(recording[name], theirs[name][:])
        blocks = recording.source([name], 77)
        assert_array_equal(np.concatenate([block[name] for block in blocks]), theirs[name][:])


def test_one_huge_segment_is_read_in_bounded_memory(read, written):
    path = written([channel(name, np.arange(4e6), **WAVE) for name in "xy"])
    tracemalloc.start()
    total = sum(block["y"].sum() for block in read(path).value[0].blocks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (total, peak < 12e6) == (4e6 * (4e6 - 1) / 2, True)


def test_names_text_and_groups(read, written):
    path = written(
        [channel(" Dev1/ai0 ", [1.0, 2.0], "up", **WAVE), channel("pose", ["ä", ""], "up")],
        [channel("Dev1/ai0", [3.0], "down", **WAVE), channel("unused", np.zeros(0), "down")],
    )
    up, down = read(path).value
    assert (up.names, up["pose"].tolist(), up.rate) == (["Dev1/ai0", "pose"], ["ä", ""], 4)
    assert (down.name, down.channel("down/Dev1/ai0").unit) == ("data.tdms (down)", "V")
    assert [r["1"].tolist() for r in read(path, group="Down").value] == [[3]]
    with pytest.raises(DataError, match="'up', 'down'"):
        read(path, group="left")


def test_a_stale_index_is_ignored(read, written, tmp_path):
    written([channel("x", [1.0])], index_file=True)
    stale = (tmp_path / "data.tdms_index").read_bytes()
    written([channel("x", [1.0]), channel("y", [2.0])])
    (tmp_path / "data.tdms_index").write_bytes(stale)
    outcome = read(tmp_path)
    assert (outcome.value[0].names, outcome.warnings) == (["x", "y"], {})


def test_a_scale_is_applied(read, written):
    assert read(written([channel("x", np.int16([2, 4]), **LINEAR)])).value[0]["x"].tolist() == [
        2,
        3,
    ]


@pytest.mark.parametrize(
    "properties",
    [
        LINEAR | {"NI_Scale[0]_Scale_Type": "Bridge"},
        {key: value for key, value in LINEAR.items() if "Slope" not in key},
        {"NI_Scaling_Status": "unscaled", "unit_string": "V"},
    ],
)
def test_unscaled_values_are_never_handed_on(read, written, capfd, properties):
    (recording,) = read(
        written([channel("x", np.int16([2]), **properties), channel("y", [1.0])])
    ).value
    with pytest.raises(DataError, match="unscaled"):
        recording["x"]
    assert (recording["y"].tolist(), capfd.readouterr().err) == ([1], "")


@pytest.mark.parametrize("change", [{"wf_increment": 0.5}, {"NI_Scale[0]_Linear_Slope": 2.0}])
def test_a_later_write_cannot_change_what_earlier_samples_mean(read, written, change):
    path = written([channel("x", [1.0], **WAVE, **LINEAR)], [channel("x", [1.0], **change)])
    with pytest.raises(DataError, match="not one continuous series"):
        read(path).value[0]["x"]


@pytest.mark.parametrize(("later", "uneven"), [(1, ""), (60, "1 gap")])
def test_each_write_keeps_its_start(read, written, later, uneven):
    starts = (START, START + np.timedelta64(later, "s"))
    path = written(*([channel("x", np.ones(4), **WAVE, wf_start_time=start)] for start in starts))
    (recording,) = read(path).value
    assert (recording.timebase.start, recording.timebase.uneven) == (
        "2024-01-02T10:00:00+00:00",
        uneven,
    )
    assert_allclose(recording.time()[3:6], [0.75, later, later + 0.25])


def test_different_starts_are_not_aligned(read, written):
    starts = {"a": START, "b": START + np.timedelta64(3, "s")}
    path = written([channel(n, np.ones(4), **WAVE, wf_start_time=s) for n, s in starts.items()])
    outcome = read(path)
    assert [recording.time()[0] for recording in outcome.value] == [0, 3]
    assert "3 s after" in outcome.warnings["different_starts"]
    with pytest.raises(DataError, match="must share one"):
        read(path, channels=["a", "b"])


def test_placeholder_timing_gives_no_rate(read, written):
    unset = np.datetime64("1904-01-01T00:00:00", "us")
    outcome = read(written([channel("x", np.ones(4), wf_increment=1.0, wf_start_time=unset)]))
    assert (outcome.value[0].rate, list(outcome.warnings)) == (None, ["timing_unset"])


def test_a_channel_of_timestamps(read, written):
    times = START + np.arange(5) * np.timedelta64(100, "ms")
    (recording,) = read(written([channel("Time", times), channel("x", np.ones(5))])).value
    assert (recording.names, recording.rate) == (["x"], 10)
    assert recording.timebase.start == "2024-01-02T10:00:00+00:00"


def test_a_shorter_channel_ends_in_missing_samples(read, written):
    outcome = read(written([channel("x", [1.0, 2.0], **WAVE), channel("y", [3.0], **WAVE)]))
    assert_array_equal(outcome.value[0]["y"], [3, np.nan])
    assert list(outcome.warnings) == ["lengths_differ"]


@pytest.mark.parametrize(
    ("cut", "padding", "rows"), [(20, 0, 17), (100, 0, 10), (170, 0, 10), (0, 999, 20)]
)
def test_a_cut_file_keeps_its_whole_rows(read, written, cut, padding, rows):
    path = written(*([channel(n, np.arange(10.0) + at, **WAVE) for n in "xy"] for at in (0, 10)))
    outcome = read(path.read_bytes()[: -cut or None] + bytes(padding), "cut.tdms")
    assert_array_equal(outcome.value[0].array(["x", "y"]).T, [np.arange(rows)] * 2)
    assert list(outcome.warnings) == ["cut_off"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"TDSm", "cut off"),
        (by_hand(bytes(100), 10)[:-90], "before its first whole row"),
        (by_hand(bytes(100), 10**15), "claims more"),
        (by_hand(bytes(100), 10) + b"not a segment" * 9, "damaged"),
        (by_hand(bytes(100), 10).replace(b"\n\0\0\0\1", b"\x0b\0\0\0\1"), "extended precision"),
    ],
    ids=range(6),
)
def test_refusals(read, content, cause):
    with pytest.raises(DataError, match=cause):
        read(content, "data.tdms")


def test_a_cut_does_not_trim_channels_to_a_finished_one(read, written):
    path = written([channel("gain", [2.0])], [channel("x", np.arange(10.0))])
    assert [r.samples for r in read(path.read_bytes()[:-8], "cut.tdms").value] == [1, 9]


def test_text_in_the_western_code_page(read, written):
    path = written([channel("F_hler", [1.5, 2.5], unit_string="_C")])
    content = path.read_bytes().replace(b"_C", b"\xb0C").replace(b"F_h", b"F\xfch")
    (found,) = read(content, name="western.tdms").value[0].channels
    assert (found.name, found.unit) == ("Fühler", "degC")
