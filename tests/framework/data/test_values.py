import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proofmass import Channel, DataError, Quantity, Recording, Series, Timebase


@given(st.lists(st.integers(0, 40), max_size=8), st.integers(1, 50))
def test_blocks_of_any_size_equal_the_whole(lengths, size):
    edges = np.cumsum([0, *lengths])

    def source(names):
        return (
            {"x": np.arange(a, a + n, dtype=float)} for a, n in zip(edges, lengths, strict=False)
        )

    recording = Recording([Channel("x")], source, Timebase(10.0, t0=2))
    blocks = list(recording.blocks(["x", Recording.TIME], size))
    assert all(len(block["x"]) == size for block in blocks[:-1])
    assert (
        [x for block in blocks for x in block["x"]]
        == list(range(edges[-1]))
        == list(recording["x"])
    )
    assert [t for block in blocks for t in block[Recording.TIME]] == list(recording.time())


def test_a_recording_loads_only_what_is_asked_for():
    asked = []

    def source(names):
        asked.append(list(names))
        yield {name: np.zeros(3) for name in names}

    recording = Recording([Channel("a"), Channel("b")], source)
    assert asked == []
    assert len(recording["b"]) == 3
    assert asked == [["b"]]


def test_channels_by_name_case_or_position():
    recording = Recording.from_arrays({"Acc X": [1.0], "3": [2.0], "z": [3.0]})
    assert [recording[key][0] for key in (" acc  x", 1, "3")] == [1, 1, 2]
    with pytest.raises(DataError, match="did you mean 'Acc X'"):
        recording["acc_x"]
    with pytest.raises(ValueError, match="read-only"):
        recording["z"][0] = 0


def test_a_rate_is_never_invented():
    with pytest.raises(DataError, match="rate"):
        Recording.from_arrays({"x": [1, 2]}).time()
    with pytest.raises(DataError, match="resample"):
        Recording.from_arrays({"x": np.zeros(6)}, time=[0, 1, 2, 3, 9, 10]).even_rate()


@pytest.mark.parametrize(
    ("value", "u", "expected"),
    [
        (1.23456, 0.0123, ("1.235", "0.012")),
        (1234.5, 99.7, ("1230", "100")),
        (-0.00001, 0.02, ("0.000", "0.020")),
        (1.2345e-7, 2.3e-10, ("1.2345e-7", "0.0023e-7")),
        (2.5, np.nan, ("2.5", "unknown")),
        (np.nan, np.nan, ("undetermined", "")),
    ],
)
def test_values_are_rounded_to_their_uncertainty(value, u, expected):
    assert Quantity(value, u=u).rounded()[:2] == expected


def test_a_long_series_is_thinned_and_keeps_its_peaks():
    y = np.zeros(1_000_000)
    y[123_457], y[765_431], y[5] = 7, -9, np.nan
    series = Series(np.arange(len(y)), y)
    assert len(series.x) <= 2002
    assert (series.x[series.y.argmax()], series.x[series.y.argmin()]) == (123_457, 765_431)
