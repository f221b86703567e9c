"""Times under other names, in two columns, or on two clocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

N = np.arange(200)
UNIX = 1_750_000_000
LATENCY = np.random.default_rng(3).uniform(0, 0.008, 200)


def table(columns):
    rows = zip(*columns.values(), N % 7 / 2, strict=True)
    return ",".join([*columns, "x\n"]) + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "columns",
    [
        {"Table.Time (s)": N / 40},
        {"imu_timestamp_us": N * 25_000},
        {"accelTimestamp": UNIX * 1000 + N * 25},
        {"sec": UNIX + (N + 7) // 40, "nanosec": (N + 7) % 40 * 25_000_000},
        {"header.stamp.secs": UNIX + N // 40, "header.stamp.nsecs": N % 40 * 25_000_000},
        {"tv_sec": N // 40, "tv_usec": N % 40 * 25_000},
        {"time": [f"09:00:{n // 40:02}" for n in N], "ms": N % 40 * 25},
        {"host_time": UNIX + N / 40 + LATENCY, "time (ms)": N * 25},
        {"host_time": UNIX + N / 40 + LATENCY, "timestamp": N * 25},
        {"time": UNIX + N / 40 + LATENCY, "header.stamp": UNIX * 10**9 + N * 25_000_000},
    ],
    ids=",".join,
)
def test_the_sensors_clock_is_used_and_no_clock_is_a_channel(read, any_size, columns):
    outcome = read(table(columns))
    (recording,) = outcome.value
    assert (recording.names, outcome.warnings) == (["x"], {})
    assert_allclose(recording.time(), N / 40, atol=1e-9)


def test_the_start_includes_the_fraction_of_a_second(read):
    content = table({"sec": UNIX + (N + 10) // 40, "nanosec": (N + 10) % 40 * 25_000_000})
    assert read(content).value[0].timebase.start == "2025-06-15T15:06:40.25+00:00"


def test_two_clocks_that_disagree(read):
    content = table({"received time (s)": N / 30, "sensor time (s)": N / 40})
    outcome = read(content)
    assert outcome.value[0].rate == pytest.approx(40)
    assert "'received time' advances 5 s" in outcome.warnings["clocks_disagree"]
    chosen = read(content, time="received time")
    assert (chosen.value[0].names, chosen.warnings) == (["x"], {})
    assert chosen.value[0].rate == pytest.approx(30)


def test_a_stamp_that_was_never_set_is_not_used(read):
    assert read(table({"time (s)": N / 40, "header.stamp": 0 * N})).value[0].rate == 40


@pytest.mark.parametrize(
    "columns",
    [
        {"time (s)": N, "ms": LATENCY * 1000},
        {"time (s)": N, "settling time (s)": N / 10},
        {"time (s)": N, "loop time (us)": (LATENCY * 1e5).round()},
    ],
    ids=",".join,
)
def test_a_duration_is_a_channel(read, columns):
    (recording,) = read(table(columns)).value
    assert (len(recording.names), recording.rate, recording.timebase.uneven) == (2, 1, "")


def test_a_stated_rate_outranks_an_uneven_column_that_only_hints_at_time(read):
    outcome = read(table({"pc_time_s": N / 40 + 3 * LATENCY}), rate=40)
    assert (outcome.value[0].even_rate(), list(outcome.warnings)) == (40, ["uneven_time"])


@pytest.mark.parametrize(("first", "interval"), [(45_658.5, 1), (45_658.5, 60), (739_618.5, 0.1)])
def test_day_numbers(read, first, interval):
    outcome = read(table({"Time": [f"{first + n * interval / 86_400:.10f}" for n in N]}))
    (recording,) = outcome.value
    assert recording.even_rate() == pytest.approx(1 / interval)
    assert recording.timebase.start == "2025-01-01T12:00:00"
    assert "day number" in outcome.warnings["time_assumed"]


@pytest.mark.parametrize("rate", [10, 1600, 10_000])
def test_seconds_since_midnight_are_not_day_numbers(read, rate):
    found = read(table({"Time": [f"{45_658.5 + n / rate:.7f}" for n in N]})).value[0]
    assert found.rate == pytest.approx(rate)
