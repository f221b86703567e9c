"""Selection, joining, axes, units and front-end corrections."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from proofmass import DataError, Dataset, Recording, UsageError
from proofmass.testing import run_step

TIME = np.arange(1000) / 100


def make(units="V", rate=100, start=None, t0=0.0, **arrays):
    recording = Recording.from_arrays(arrays, units, rate=rate, name=start or "log")
    return recording.replace(timebase=replace(recording.timebase, start=start, t0=t0))


def test_select_and_rename_take_uncertainties_along():
    data = Dataset([make(a=TIME, b=2 * TIME, b_u=3 * TIME), make(c=TIME)])
    (chosen,) = run_step("select", data, channels=["2", "A"]).value
    assert chosen.names == ["b", "a", "b_u"]
    renamed = run_step("rename", chosen, names={"b": "a", "a": "b"}).value
    assert [renamed[name][100] for name in ("a", "b", "a_u")] == [2, 1, 3]
    with pytest.raises(DataError, match="no channel 'd'"):
        run_step("select", data, channels=["d"])
    with pytest.raises(DataError, match="two channels named"):
        run_step("rename", chosen, names={"b": "a"})


def test_trim_keeps_times_and_can_cut_a_gap_away():
    result = run_step("trim", make(t0=50.0, x=TIME), start=1.1, end=-2).value
    np.testing.assert_array_equal(result["x"], TIME[110:800])
    np.testing.assert_allclose(result.time(), 50 + TIME[110:800])
    time = np.delete(TIME, [100, 101])
    after = run_step("trim", Recording.from_arrays({"x": time}, time=time), start=2).value
    assert after.even_rate() == pytest.approx(100) and after["x"][0] == after.time()[0] == 2
    with pytest.raises(DataError, match="it lasts 10 s"):
        run_step("trim", make(x=TIME), start=11)


def test_concatenate_orders_by_the_clock_and_keeps_pauses():
    first = make(start="2024-05-01T12:00:00+00:00", x=TIME)
    second = make("mV", start="2024-05-01T14:00:10+02:00", x=1000 * (10 + TIME))
    third = make(start="2024-05-01T12:00:25.5+00:00", x=25.5 + TIME)
    seamless = run_step("concatenate", Dataset([first, second])).value
    assert seamless.even_rate() == 100 and not seamless.timebase.stamped
    paused = run_step("concatenate", Dataset([third, first, second])).value
    np.testing.assert_allclose(paused["x"], paused.time())
    assert paused.timebase.start == first.timebase.start and "1 gap" in paused.timebase.uneven


def test_concatenate_says_when_it_assumes_times():
    outcome = run_step("concatenate", make(x=TIME), make(x=10 + TIME))
    np.testing.assert_allclose(outcome.value["x"], outcome.value.time())
    assert "times_assumed" in outcome.warnings
    assert not run_step("concatenate", make(x=TIME), make(x=TIME), keep_times=False).warnings
    for other, words in ((make(y=TIME), "same channels"), (make("g", x=TIME), "in V in log")):
        with pytest.raises(DataError, match=words):
            run_step("concatenate", make(x=TIME), other)


def test_align_goes_by_start_times_to_a_fraction_of_a_sample(small_pieces):
    def motion(time):
        return np.sin(20 * time)

    fast = make(start="2024-05-01T12:00:00", x=motion(TIME))
    slow_time = 3.0012345 + np.arange(600) / 64
    slow = make(rate=64, start="2024-05-01T12:00:03.0012345", x=motion(slow_time), x_u=slow_time)
    result = run_step("align", Dataset([fast, slow])).value
    assert result.names == ["x", "x_2", "x_2_u"] and result.even_rate() == 100
    np.testing.assert_array_equal(result["x"], fast["x"][301:])
    np.testing.assert_allclose(result["x_2"][60:], result["x"][60:], atol=2e-6)
    np.testing.assert_allclose(result["x_2_u"], result.time(), atol=1e-9)
    lower = run_step("align", slow, fast, rate_hz=20).value
    np.testing.assert_allclose(lower["x"][40:-40], lower["x_2"][40:-40], atol=3e-5)


def test_align_refuses_clocks_that_do_not_compare():
    first = make(start="2024-05-01T12:00:00", x=TIME)
    for start, words in (
        (None, "cannot be compared"),
        ("2024-05-01T12:00:00+00:00", "cannot be compared"),
        ("2024-05-01T13:00:00", "do not overlap"),
    ):
        with pytest.raises(DataError, match=words):
            run_step("align", first, make(start=start, y=TIME))
        assert run_step("align", first, make(start=start, y=TIME), by="time").value.samples == 1000
    assert "times_assumed" in run_step("align", make(x=TIME), make(y=TIME)).warnings


def test_units_convert_values_and_uncertainties_differently():
    units = {"a": "g", "T": "degC", "T_u": "degC", "n": None}
    recording = make(units, a=[1.0], T=[25.0], T_u=[0.5], n=[7.0])
    si = run_step("convert_units", recording).value
    assert si.array(si.names).tolist() == [[9.80665, 298.15, 0.5, 7]]
    assert [c.unit for c in si.channels] == ["m/s^2", "K", "K", None]
    assert run_step("convert_units", recording, to="mg").value["a"] == pytest.approx(1000)
    for options, words in (({"to": "V"}, "g, degC, unknown"), ({"channels": "n"}, "unknown")):
        with pytest.raises(DataError, match=words):
            run_step("convert_units", recording, **options)


def imu(rng):
    names = ["az", "ay", "ax", "gx", "gy", "gz", "ax_u", "ay_u", "az_u"]
    return make(None, **dict(zip(names, rng.uniform(size=(9, 5)), strict=True)))


def test_a_rotation_turns_both_sensors_as_scipy_does(rng):
    recording, turn = imu(rng), Rotation.from_euler("xyz", [10, -20, 135], degrees=True)
    for options in ({"angles_deg": [10, -20, 135]}, {"matrix": turn.as_matrix()}):
        outcome = run_step("rotate_axes", recording, **options)
        for names in (["ax", "ay", "az"], ["gx", "gy", "gz"]):
            np.testing.assert_allclose(
                outcome.value.array(names), turn.apply(recording.array(names))
            )
    errors = ["ax_u", "ay_u", "az_u"]
    worst = recording.array(errors) @ np.abs(turn.as_matrix()).T
    np.testing.assert_allclose(outcome.value.array(errors), worst)
    assert "uncertainty_bounded" in outcome.warnings
    with pytest.raises(UsageError, match="not a rotation"):
        run_step("rotate_axes", recording, matrix=2 * np.eye(3))


def test_remapping_is_exact_and_warns_of_a_mirror(rng):
    recording = imu(rng)
    outcome = run_step("remap_axes", recording, axes=["y", "-x", "+Z"])
    expected = recording.array(["ay", "ax", "gx", "ax_u"]) * [1, -1, -1, 1]
    np.testing.assert_array_equal(outcome.value.array(["ax", "ay", "gy", "ay_u"]), expected)
    assert not outcome.warnings
    assert "axes_mirrored" in run_step("remap_axes", recording, axes=["y", "x", "z"]).warnings
    with pytest.raises(UsageError, match="each of x, y and z once"):
        run_step("remap_axes", recording, axes=["x", "-x", "z"])
    with pytest.raises(DataError, match="sets of x, y and z"):
        run_step("remap_axes", make(ax=TIME, ay=TIME), axes=["y", "-x", "z"])


@pytest.mark.parametrize("sign", [1, -1])
def test_an_amplifier_is_undone_with_a_gain_for_each_polarity(sign):
    true = np.array([2.1, 2.82, 3.5])
    output = 1000 * (sign * np.array([12.72, 0, 12.73]) * (true - 2.82) + 0.01)
    recording = make({"x": "mV", "x_u": "mV", "ref": "g"}, x=output, x_u=np.ones(3), ref=true)
    options = {"input_offset": 2.82, "output_offset": 0.01}
    result = run_step(
        "correct_amplifier", recording, gain=sign * 12.73, negative_gain=sign * 12.72, **options
    ).value
    np.testing.assert_allclose(result["x"], 1000 * true)
    np.testing.assert_allclose(result["x_u"][::2], [1 / 12.72, 1 / 12.73])
    np.testing.assert_array_equal(result["ref"], true)
    for gain in (0, [1, 2]):
        with pytest.raises(UsageError, match="gain"):
            run_step("correct_amplifier", recording, gain=gain)


def test_supply_and_temperature_corrections():
    supply = np.array([5.0, 5.01, 4.9, 0.0])
    recording = make(x=0.55 * supply, temp=2.58 * supply / 5, vdd=supply)
    outcome = run_step("correct_supply", recording, supply="vdd", nominal=5)
    np.testing.assert_allclose(outcome.value["x"], [2.75, 2.75, 2.75, np.nan])
    assert "supply_out_of_range" in outcome.warnings
    scaled = run_step(
        "scale_temperature", outcome.value, channels="temp", sensitivity=0.008, reading=2.5
    ).value
    np.testing.assert_allclose(scaled["temp"][:3], 35)
    assert scaled.channel("temp").unit == "degC"


def test_a_second_uncertainty_of_one_channel_is_not_treated_as_a_signal():
    result = run_step("detrend", make(x=TIME, x_u=TIME, u_x=TIME)).value
    np.testing.assert_allclose(result["x"], 0, atol=1e-12)
    np.testing.assert_array_equal(result["u_x"], TIME)
