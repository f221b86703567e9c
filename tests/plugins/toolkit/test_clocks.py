import numpy as np
import pytest

from proofmass import Context, Recording, Table, Timebase, step
from proofmass.testing import run_step
from proofmass_plugins.toolkit.clocks import interpolate, on_times_of


@step(version=1)
def joined(clock: Recording, other: Recording, ctx: Context) -> Table:
    return Table({"x": on_times_of(clock, other, other.array(["x"]), ctx)[:, 0]})


def ramp(start):
    recording = Recording.from_arrays({"x": np.arange(100) / 10})
    return recording.replace(timebase=Timebase(10.0, start=start))


@pytest.mark.parametrize(
    ("start", "offset", "warnings"),
    [
        ("2024-03-14T10:00:02.5Z", 2.5, []),
        ("2024-03-14T11:00:02.5+01:00", 2.5, []),
        ("2024-03-14T10:00:02.5", 2.5, []),
        (None, 0, []),
        ("2024-03-14T11:00:00", 0, ["clocks_differ"]),
    ],
)
def test_start_times_relate_two_clocks(start, offset, warnings):
    outcome = run_step(joined, ramp("2024-03-14T10:00:00Z"), ramp(start))
    assert outcome.value["x"].value[50] == pytest.approx(5 - offset)
    assert list(outcome.warnings) == warnings


@pytest.mark.parametrize(("degree", "error"), [(1, 2e-3), (5, 1e-6)])
def test_nothing_is_invented_outside_the_record_or_within_a_gap(degree, error):
    time = np.r_[0:50, 60:100] / 10
    values = np.where(time == 2, np.nan, np.sin(time))
    wanted = np.array([-0.1, 1.95, 5.5, 10, 0.55, 4.9, 6, 8.05])
    found = interpolate(time, values[:, None], wanted, degree)[:, 0]
    assert np.isnan(found[:4]).all()
    assert found[4:] == pytest.approx(np.sin(wanted[4:]), abs=error)
