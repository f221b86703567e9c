import math

import numpy as np
import pytest

from proofmass import DataError, Estimate, Quantity, Recording, UsageError, run
from proofmass.testing import run_demo, run_step
from proofmass_plugins.calibration.limits.conformity import parse_limit

ESTIMATE = Estimate(
    {"offset": Quantity([1.5, 1.6, np.nan], "V", labels=["x", "y", "z"])},
    np.diag([1e-4, 1e-4, np.nan]),
    derived={
        "bound": Quantity(np.nan, "g", interval95=(0, 1e-3)),
        "bare": Quantity(1.0, "V"),
    },
)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("270 to 330 mV/g", (270, 330, "mV/g")),
        ("-1e-3 to −0.5e-3", (-1e-3, -0.5e-3, None)),
        ("300 ± 10 % mV/g", (270, 330, "mV/g")),
        ("1.5 +- 0.25V", (1.25, 1.75, "V")),
        ("± 1°", (-1, 1, "deg")),
        ("± 2 %", (-2, 2, "%")),
        ("max 2 mg", (-math.inf, 2, "mg")),
        ([0, None], (0, math.inf, None)),
    ],
)
def test_limits_are_read_as_datasheets_write_them(written, expected):
    assert parse_limit(written) == expected


@pytest.mark.parametrize(
    "written", ["small", "2 to 1", "1,5 ± 0,3", "± 1 blorp", [1], [None, None]]
)
def test_other_text_is_no_limit(written):
    with pytest.raises(UsageError, match=r"is not a (limit|unit)"):
        parse_limit(written)


@pytest.mark.parametrize(
    ("limits", "outcome"),
    [
        ({"offset.x": "1480 to 1520 mV"}, "pass"),
        ({"offset.x": "1481 to 1520 mV"}, "undecided"),
        ({"offset[x]": [1.519, 2]}, "undecided"),
        ({"offset.x": [1.52, 2]}, "fail"),
        ({"offset": [1, 2]}, "undecided"),
        ({"offset": [1, 1.55]}, "fail"),
        ({"bound": "max 2 mg"}, "pass"),
        ({"bound": "max 0.5 mg"}, "undecided"),
        ({"bare": [0, 2]}, "undecided"),
    ],
)
def test_the_whole_interval_decides(limits, outcome):
    checked = run_step("check_limits", ESTIMATE, limits=limits)
    assert checked.value.diagnostics["outcome"] == outcome
    assert checked.value.verdict.startswith(outcome.upper())
    assert bool(checked.warnings) == (outcome != "pass")


def test_wrong_names_and_units_are_refused():
    with pytest.raises(UsageError, match="did you mean 'offset'"):
        run_step("check_limits", ESTIMATE, limits={"ofset": [0, 1]})
    with pytest.raises(DataError, match="is in g"):
        run_step("check_limits", ESTIMATE, limits={"offset": "± 1 g"})


def test_the_verdict_heads_the_report(tmp_path):
    settings = {"limits": {"sensitivity": "200 ± 1 % mV/g"}}
    run_demo("export", tmp_path, out=tmp_path / "out", settings=settings)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert 0 < page.index("FAIL.") < page.index("Read from")


@pytest.fixture(scope="module")
def imu_at_rest():
    """White noise of 100 µg/√Hz and 0.3 °/√h, and no bias instability."""
    rate, rng = 50.0, np.random.default_rng(0)
    densities = {"accel_z": 100e-6 * 9.80665, "gyro_z": 0.3 / 60}
    arrays = {name: rng.normal(0, n * math.sqrt(rate), 20_000) for name, n in densities.items()}
    return Recording.from_arrays(arrays, {"accel_z": "m/s^2", "gyro_z": "deg/s"}, rate=rate)


@pytest.mark.parametrize(
    ("settings", "checked", "outcome"),
    [
        ({"limits": {"noise density": "max 110 µg/√Hz"}}, "noise_density[accel_z]", "pass"),
        ({"limits": {"white_noise": "≤ 90 µg/√Hz"}}, "white_noise[accel_z]", "fail"),
        ({"gyro_limits": {"noise_density": "max 0.27 °/√h"}}, "noise_density[gyro_z]", "fail"),
        ({"limits": {"bias_instability": "max 50 °/h"}}, "bias_instability[gyro_z]", "pass"),
        ({"limits": {"bias_instability": "max 0.1 °/h"}}, "bias_instability[gyro_z]", "undecided"),
    ],
)
def test_a_noise_limit_holds_for_the_sensor_that_its_unit_fits(
    imu_at_rest, settings, checked, outcome
):
    result = run("noise", imu_at_rest, settings=settings, skip="report")
    assert np.isnan(result["noise"]["bias_instability"].value).all()
    found = result[next(iter(settings))]
    assert (found.tables["limits"]["quantity"].value.tolist(), result.limits) == (
        [checked],
        outcome,
    )
    assert "sided" in found.verdict or "0.664" in found.verdict


@pytest.mark.parametrize("unit", [None, "count", "V"])
def test_a_channel_in_raw_units_is_not_passed_over(unit):
    bias = Quantity([1.0, 1.0], ["mg", unit], 0.1, labels=["x", "y"])
    noise = Estimate({}, derived={"bias": bias}, settings={"units": ["mg", unit]})
    with pytest.raises(DataError, match=r"bias\[y\]"):
        run_step("check_limits", noise, limits={"bias": "max 2 mg"})
