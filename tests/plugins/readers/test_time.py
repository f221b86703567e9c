import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from proofmass import DataError


def stamped(heading, stamps, delimiter=","):
    return f"{heading}{delimiter}x\n" + "".join(
        f"{t}{delimiter}{n}.5\n" for n, t in enumerate(stamps)
    )


@pytest.mark.parametrize(
    ("heading", "layout", "start"),
    [
        ("time", "2024-03-01T10:00:0{}.{}", "2024-03-01T10:00:00"),
        ("time", "2024-03-01 10:00:0{}.{}Z", "2024-03-01T10:00:00+00:00"),
        ("when", "2024-03-01T10:00:0{},{}+05:30", "2024-03-01T04:30:00+00:00"),
        ("Zeit", "01.03.2024 10:00:0{},{}", "2024-03-01T10:00:00"),
        ("time", "3/21/2024 1:00:0{}.{} PM", "2024-03-21T13:00:00"),
        ("time", "21/3/24 10:00:0{}.{}", "2024-03-21T10:00:00"),
        ("time", "1 Mar 2024 10:00:0{}:{}", "2024-03-01T10:00:00"),
        ("Date;Time", "2024/03/01;10:00:0{}.{}", "2024-03-01T10:00:00"),
        ("time", "10:00:0{}.{}", None),
        ("time", "07:0{}.{}", None),
    ],
)
def test_clock_times(read, any_size, heading, layout, start):
    stamps = [layout.format(n // 4, ("0", "25", "5", "75")[n % 4]) for n in range(40)]
    outcome = read(stamped(heading, stamps, ";"))
    (recording,) = outcome.value
    assert (recording.names, recording.rate, recording.timebase.start) == (["x"], 4, start)
    assert_array_equal(recording.time(), np.arange(40) / 4)
    assert not outcome.warnings


def test_a_space_between_date_and_time_in_aligned_text(read):
    (recording,) = read(stamped("time", [f"2024-03-01 10:00:0{n}" for n in range(5)], "  ")).value
    assert (recording.names, recording.rate) == (["x"], 1)


@pytest.mark.parametrize(
    "stamps",
    [
        ["23:59:58", "23:59:59", "00:00:00", "00:00:01"],
        ["2024-10-27T02:59:58+02:00", "2024-10-27T02:59:59+02:00", "2024-10-27T02:00:00+01:00"],
        ["12/03/2024 23:59:59", "13/03/2024 00:00:00"],
    ],
)
def test_time_runs_on_over_midnight_and_a_change_of_zone(read, stamps):
    assert_array_equal(read(stamped("time", stamps)).value[0].time(), np.arange(len(stamps)))


def test_an_ambiguous_date_is_never_guessed(read):
    one_day = read(stamped("time", ["01/02/2024 10:00:00", "01/02/2024 10:00:01"]))
    assert (one_day.value[0].rate, one_day.value[0].timebase.start) == (1, None)
    assert "date_order" in one_day.warnings["date_ambiguous"]
    text = stamped("time", ["01/02/2024 23:59:59", "02/02/2024 00:00:00"])
    with pytest.raises(DataError, match="date_order"):
        read(text)
    assert read(text, date_order="dmy").value[0].timebase.start == "2024-02-01T23:59:59"


@pytest.mark.parametrize(("digits", "step"), [(3, 2), (6, 125), (9, 125)])
def test_unix_stamps_keep_every_digit(read, any_size, digits, step):
    first = 1_700_000_000 * 10**digits + 1
    outcome = read(stamped("timestamp", [first + step * n for n in range(50)]))
    (recording,) = outcome.value
    assert_array_equal(recording.time(), step * np.arange(50) / 10**digits)
    assert recording.timebase.start == f"2023-11-14T22:13:20.{1:0{digits}}+00:00"
    assert not outcome.warnings


def test_microseconds_since_power_on_are_not_unix_seconds(read):
    outcome = read(stamped("timestamp", 1_700_000_000 + 10_000 * np.arange(9)))
    assert (outcome.value[0].rate, list(outcome.warnings)) == (None, ["time_unit_unknown"])


@pytest.mark.parametrize("heading", ["time (ms)", "t_ms", "millis", "Time/ms", "TimeMS"])
def test_the_unit_in_a_time_heading(read, heading):
    assert read(stamped(heading, range(0, 90, 10))).value[0].rate == 100


def test_whole_numbers_without_a_unit_give_no_rate_until_one_is_stated(read):
    text = stamped("time", [*range(0, 200, 10), *range(250, 400, 10)])
    assert read(text).value[0].rate is None
    for settled in ({"time_unit": "ms"}, {"rate": 100}):
        (recording,) = read(text, **settled).value
        assert (recording.rate, recording.timebase.uneven) == (100, "1 gap")
        assert recording.time()[-1] == pytest.approx(0.39)


def test_a_first_column_that_is_plainly_a_time(read):
    text = "".join(f"{n / 100:.4f} {n % 7} {n % 3}\n" for n in range(300))
    guessed = read(text)
    assert (guessed.value[0].rate, list(guessed.warnings)) == (100, ["time_assumed"])
    for sure in ({"rate": 100}, {"time_unit": "s"}):
        outcome = read(text, channels=[2, 3], **sure)
        assert (outcome.value[0].rate, outcome.warnings) == (100, {})
    with pytest.raises(DataError, match="'1' is the time"):
        read(text, channels=[1, 2])
    (plain,) = read(text, channels=[1, 2], time="none").value
    assert (plain.rate, plain["1"][1]) == (None, 0.01)


def test_a_counter_or_a_short_sweep_is_no_time(read):
    for text in ("".join(f"{n} 5\n" for n in range(300)), "0 1\n0.1 2\n0.2 3\n"):
        (recording,) = read(text).value
        assert (len(recording.names), recording.rate) == (2, None)


def test_a_stated_rate_that_contradicts_the_stamps(read):
    outcome = read(stamped("time (s)", np.arange(30) / 10), rate=20)
    assert "is 10 Hz by the timestamps" in outcome.warnings["rate_contradicted"]
    assert_allclose(outcome.value[0].time(), np.arange(30) / 20)


def test_a_header_that_contradicts_the_stamps(read):
    outcome = read("# sample rate: 20 Hz\n" + stamped("time (s)", np.arange(30) / 10))
    assert (outcome.value[0].rate, list(outcome.warnings)) == (10, ["rate_contradicted"])


def test_a_stated_rate_does_not_hide_a_gap(read):
    text = stamped("time (s)", np.delete(np.arange(30), 9) / 10)
    with pytest.raises(DataError, match=r"1 gap[\s\S]*resample"):
        read(text, rate=10).value[0].even_rate()
    assert read(text, rate=10, time="none").value[0].even_rate() == 10


def test_stamps_coarser_than_the_interval(read):
    outcome = read(stamped("time (s)", [f"{n / 2560:.3f}" for n in range(4000)]))
    assert (outcome.value[0].even_rate(), list(outcome.warnings)) == (2560, ["time_coarse"])


def test_a_counter_shows_lost_samples(read):
    counts = [*range(65530, 65536), *range(9)]
    assert not read("// Sample rate: 50Hz\n" + stamped("Counter", counts)).warnings
    text = "// Sample rate: 50Hz\n" + stamped("Counter", [1, 2, 3, 4, 7, 8, 9])
    assert "jumps 1 time" in read(text).warnings["samples_lost"]
    assert_allclose(np.diff(read(text, time="Counter").value[0].time())[2:4], [0.02, 0.06])


def test_a_missing_time_column_is_named(read):
    with pytest.raises(DataError, match="no column 'clock'"):
        read("a,b\n1,2\n", time="clock")


def test_a_short_run_of_rounded_stamps_gives_a_doubtful_rate(read):
    text = stamped("time (s)", [f"{n / 204.8:.3f}" for n in range(40)])
    assert list(read(text).warnings) == ["rate_imprecise"]
    assert not read(text, rate=204.8).warnings
