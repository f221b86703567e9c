import tracemalloc

import numpy as np
import pytest

from proofmass import Recording, Timebase


def survey(times, block=1000):
    return Timebase.from_stamps(times[at : at + block] for at in range(0, len(times), block))


@pytest.mark.parametrize("rounding", [np.round, np.floor])
@pytest.mark.parametrize(
    ("rate", "decimals"),
    [(2560, 6), (204.8, 3), (400, 3), (800, 3), (1024, 3), (2560, 3), (128, 2), (104, 0), (100, 2)],
)
@pytest.mark.parametrize("count", [1500, 150_000])
def test_rounded_stamps_are_even(rate, decimals, rounding, count):
    times = rounding((7.3 + np.arange(count) / rate) * 10**decimals + 1e-6) / 10**decimals
    found = survey(times)
    assert found.uneven == ""
    assert found.rate == pytest.approx(rate, rel=2 / count)


@pytest.mark.parametrize(
    "shorten", [np.float32, lambda times: [float(f"{time:.6g}") for time in times]]
)
def test_stamps_with_few_significant_digits_are_even(shorten):
    found = survey(np.array(shorten(9900 + np.arange(100_000) / 204.8), dtype=float))
    assert (found.uneven, found.rate) == ("", pytest.approx(204.8, rel=1e-4))


def test_rounded_stamps_give_way_to_the_rate():
    times = np.round(np.arange(5000) / 2560, 3)
    np.testing.assert_allclose(
        Recording.from_arrays({"x": times}, time=times).time(), np.arange(5000) / 2560
    )


def test_a_gap_among_rounded_stamps_is_one_gap():
    found = survey(np.round(np.delete(np.arange(9000), range(4000, 4100)) / 2560, 3))
    assert (found.uneven, found.rate) == ("1 gap", pytest.approx(2560, rel=1e-3))


@pytest.mark.parametrize("lost", [[500], [100, 230, 900], list(range(50, 1000, 100))])
def test_lost_samples_are_not_taken_for_rounding(lost):
    found = survey(np.round(np.delete(np.arange(1000), lost) / 1000, 3))
    assert found.uneven.startswith(f"{len(lost)} gap")
    assert found.rate == pytest.approx(1000)


@pytest.mark.parametrize("rate", [4, 20, 100, 1000, 2560])
@pytest.mark.parametrize("decimals", [4, 6, 15])
def test_one_long_gap_of_a_round_length_is_a_gap(rate, decimals):
    for gap in (0.5, 1, 2, 10, 64, 100):
        for count in (40, 600):
            times = 0.002 + np.arange(count) / rate
            times[count // 2 :] += gap
            found = Timebase.from_stamps([times.round(decimals)])
            assert (found.uneven, found.stamped) == ("1 gap", True), (gap, count)
            assert found.rate == pytest.approx(rate, rel=0.01)


def test_many_samples_lost_at_random_are_gaps():
    kept = np.flatnonzero(np.random.default_rng(0).random(5000) > 0.1)
    assert survey(kept / 100).uneven == f"{np.sum(np.diff(kept) > 1)} gaps"


def test_each_fault_is_counted():
    times = np.arange(100_000) / 50
    times = np.concatenate([times[:10], times[9:70_000], times[70_020:], times[:500], [np.nan]])
    found = survey(times)
    assert set(found.uneven.split(", ")) == {
        "1 gap",
        "1 repeated time",
        "1 restart",
        "1 missing time",
    }
    assert found.rate == 50


@pytest.mark.parametrize(("scatter", "uneven"), [(0.01, ""), (0.07, "10 % jitter")])
def test_jitter(scatter, uneven):
    times = (np.arange(20_000) + np.random.default_rng(0).normal(0, scatter, 20_000)) / 100
    assert survey(times).uneven == uneven


def test_a_small_change_of_rate_is_uneven():
    times = np.cumsum(np.repeat([1 / 100, 1 / 97], 3000))
    assert survey(times).uneven == "a rate that changes"


def test_stamps_given_in_bursts_have_the_mean_rate():
    arrivals = np.repeat(np.arange(500) * 0.04, 4) + np.tile([0, 1e-4, 2.3e-4, 3e-4], 500)
    found = survey(arrivals)
    assert found.uneven
    assert found.rate == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize(
    ("times", "uneven"), [([], ""), ([3.0], ""), ([3.0, 3.0], "time does not advance")]
)
def test_no_rate_without_an_interval(times, uneven):
    found = survey(np.array(times))
    assert (found.rate, found.uneven) == (None, uneven)


def test_block_size_changes_nothing():
    times = np.cumsum(np.random.default_rng(1).gamma(50, 1e-4, 200_000))
    assert survey(times, 777) == survey(times, 200_000)


def test_memory_is_bounded():
    tracemalloc.start()
    found = Timebase.from_stamps(np.arange(n, n + 50_000) / 1e3 for n in range(0, 10**7, 50_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.rate == 1000
    assert peak < 8e6
