import numpy as np
import pytest
from scipy import signal

import proofmass
from proofmass import DataError, Recording
from proofmass.testing import run_recipe

RATE = 4000.0
TIME = np.arange(48_000) / RATE
STEPS = [20, 40, 80, 160, 250, 400]
OMEGA = 2 * np.pi * 500
SENSOR = signal.lti([0.01 * OMEGA**2], [1, 2 * 0.25 * OMEGA, OMEGA**2])


def true(hz):
    return SENSOR.freqresp(2 * np.pi * np.asarray(hz, float))[1]


def motion(kind):
    if kind == "random":
        band = signal.butter(4, [20, 800], "bandpass", fs=RATE, output="sos")
        moved = 3 * signal.sosfilt(band, np.random.default_rng(1).standard_normal(len(TIME)))
    elif kind == "sweep":
        moved = 5 * signal.chirp(TIME, 20, TIME[-1], 700, "logarithmic")
    else:
        moved = 5 * np.sin(2 * np.pi * np.repeat(STEPS, len(TIME) // len(STEPS)) * TIME)
    return moved * signal.windows.tukey(len(TIME), 0.02)


def shaken(kind, integrations=0, sensor=true, noise=1e-5):
    spectrum, hz = np.fft.rfft(motion(kind)), np.fft.rfftfreq(len(TIME), 1 / RATE)
    reference = spectrum * (hz > 5) / (2j * np.pi * np.maximum(hz, 1)) ** integrations
    volts = np.fft.irfft(spectrum * (hz > 5) * sensor(hz)) + 1.5
    volts += noise * np.random.default_rng(2).standard_normal(len(TIME))
    units = {"sensor": "V", "reference": ("m/s^2", "m/s", "m")[integrations]}
    return Recording.from_arrays(
        {"sensor": volts, "reference": np.fft.irfft(reference)}, units, rate=RATE
    )


def changed(recording, units=None, **arrays):
    own = {channel.name: channel.unit for channel in recording.channels} | (units or {})
    return Recording.from_arrays({**recording.read(), **arrays}, own, rate=RATE)


def fit(*recordings, **settings):
    result = run_recipe("frequency-response", *recordings, settings=settings, skip=["report"])
    return result["response"], {warning.code: warning.message for warning in result.warnings}


def assert_response(found, rtol=5e-3):
    table = found.tables["response"]
    expected = true(table["frequency"].value)
    for name, truth in (("magnitude", np.abs(expected)), ("phase", np.angle(expected, deg=True))):
        assert np.mean(np.abs(table[name].value - truth) < 3 * table[name].u) > 0.93, name
    assert np.median(np.abs(table["magnitude"].value / np.abs(expected) - 1)) < rtol


@pytest.mark.parametrize("integrations", [0, 1, 2])
@pytest.mark.parametrize("kind", ["stepped", "sweep", "random"])
def test_each_excitation_and_reference(kind, integrations):
    found, warnings = fit(shaken(kind, integrations))
    assert not warnings and kind in found.diagnostics["excitation"]
    assert_response(found)
    assert found["sensitivity"].value == pytest.approx(abs(true([160])[0]), rel=2e-3)
    assert found["natural_frequency"].value == pytest.approx(500, rel=2e-3)
    assert found["damping"].value == pytest.approx(0.25, rel=1e-2)


def test_random_excitation_agrees_with_scipys_cross_spectrum():
    recording = shaken("random", noise=3e-3)
    table = fit(recording, resolution_hz=8)[0].tables["response"]
    both = recording["reference"], recording["sensor"]
    hz, cross = signal.csd(*both, RATE, nperseg=1000)
    rows = np.searchsorted(hz, table["frequency"].value - 1e-9)
    expected = (cross / signal.welch(both[0], RATE, nperseg=1000)[1])[rows]
    found = table["magnitude"].value * np.exp(1j * np.radians(table["phase"].value))
    # They differ by the correction for the window's width, which is well within the uncertainty.
    assert np.all(np.abs(found - expected) < table["magnitude"].u / 2)
    coherence = signal.coherence(*both, RATE, nperseg=1000)[1][rows]
    np.testing.assert_allclose(table["coherence"].value, coherence, rtol=1e-9)


def test_the_bands_end_where_the_closed_form_leaves_them():
    found, _ = fit(shaken("sweep"), reference_frequency=40)
    hz = np.arange(40, 700, 0.05)
    ratio = np.abs(true(hz) / true([40]))
    for name, limit in (("band_5_percent", 1.05), ("band_3_db", 10**0.15)):
        assert found[name].value[1] == pytest.approx(hz[np.argmax(ratio > limit)], rel=0.01)
        assert np.isnan(found[name].value[0]) and 20 < found[name].interval95[1][0] < 25


def test_a_file_a_step_with_the_distortion():
    files = []
    for hz in (50, 100, 200):
        wave = np.sin(2 * np.pi * hz * TIME[:4000] + 1)
        noise = 1e-4 * np.random.default_rng(hz).standard_normal(4000)
        arrays = {"sensor": 0.98 * wave + 0.04 * wave**2 + noise, "reference": wave}
        files.append(Recording.from_arrays(arrays, "g", rate=RATE))
    found, warnings = fit(*files)
    assert not warnings and found.tables["response"]["magnitude"].unit == "1"
    np.testing.assert_allclose(found.tables["response"]["magnitude"].value, 0.98, rtol=1e-4)
    np.testing.assert_allclose(found.tables["response"]["distortion"].value, 2 / 0.98, rtol=1e-2)


def test_a_flat_response_bounds_the_natural_frequency():
    found, warnings = fit(shaken("stepped", sensor=lambda hz: 0.01, noise=1e-3))
    natural = found["natural_frequency"]
    assert not warnings and np.isnan(natural.value) and natural.interval95[0] > 4 * max(STEPS)
    assert natural.rounded()[0].startswith(">")


def test_a_response_of_another_form_has_no_model():
    found, warnings = fit(shaken("sweep", sensor=lambda hz: true(hz) * 1j * hz / (60 + 1j * hz)))
    assert "poor_fit" in warnings and np.isnan(found["natural_frequency"].value)


def test_the_references_uncertainty_does_not_average_away(tmp_path):
    plain = shaken("sweep")
    in_volts = changed(plain, {"reference": "V"}, reference=plain["reference"] * 0.0102 / 9.80665)
    found, _ = fit(in_volts, reference_sensitivity="10.2 mV/g", reference_u_percent=0.5)
    assert_response(found)
    for name in ("sensitivity", "static_sensitivity"):
        assert found[name].u / found[name].value == pytest.approx(0.005, rel=0.05)
    assert np.median(found.tables["response"]["deviation"].u) < 0.05
    path = tmp_path / "certificate.csv"
    path.write_text("frequency,magnitude (mV/g),magnitude_u (%)\n30,10.2,0.3\n300,10.2,0.3\n")
    found, warnings = fit(in_volts, reference_table=str(path))
    assert_response(found)
    assert "outside the reference's table, 30 to 300 Hz" in warnings["beyond_range"]
    assert found["sensitivity"].u / found["sensitivity"].value == pytest.approx(0.003, rel=0.05)
    path.write_text("frequency,magnitude\n3000,1\n5000,1\n")
    with pytest.raises(DataError, match="outside the reference's table"):
        fit(plain, reference_table=str(path))


def test_no_coherence_clipping_and_a_reversed_sensor_are_named():
    stepped = shaken("stepped")
    for kind in ("stepped", "random"):
        with pytest.raises(DataError, match="no coherent excitation"):
            fit(shaken(kind, sensor=lambda hz: 0))
    found, warnings = fit(changed(stepped, sensor=np.minimum(stepped["sensor"], 1.57)))
    assert "clipped" in warnings and len(found.tables["response"]) == 5
    with pytest.raises(DataError, match="clipped throughout"):
        fit(changed(stepped, sensor=np.minimum(stepped["sensor"], 1.54)))
    found, warnings = fit(changed(stepped, sensor=-stepped["sensor"]))
    assert "negative_scale" in warnings and found["damping"].value == pytest.approx(0.25, rel=0.01)


def test_a_table_in_decibels(tmp_path):
    hz = np.geomspace(10, 900, 25)
    rows = np.column_stack([hz / 1000, 20 * np.log10(np.abs(true(hz))), np.angle(true(hz))])
    heading = "Frequency (kHz),Gain (dB),Phase (rad)"
    np.savetxt(tmp_path / "t.csv", rows, "%.6g", ",", header=heading, comments="")
    found = proofmass.run("frequency-response", tmp_path, skip="report")["response"]
    assert found["natural_frequency"].value == pytest.approx(500, rel=1e-4)


def test_ptbs_sine_calibration(field_data):
    path = field_data / "shaker" / "sine_calibration.txt"
    free, fixed = (
        proofmass.run("frequency-response", path, settings=settings, skip="report")["response"]
        for settings in ({}, {"delay": 0})
    )
    assert free["natural_frequency"].value == pytest.approx(51_600, rel=0.03)
    assert fixed["natural_frequency"].value == pytest.approx(51_600, rel=0.003)
    assert fixed["damping"].value == pytest.approx(0.084, abs=0.001)


def test_a_real_sweep_on_two_loggers(field_data):
    files = {"ref*": {"time": 1, "reference": 2}, "sen*": {"time": 1, "channels": 2}}
    settings = {"files": files, "unit": "g", "reference_unit": "g"}
    folder = field_data / "shaker" / "two_loggers"
    found = proofmass.run("frequency-response", folder, settings=settings, skip="report")[
        "response"
    ]
    np.testing.assert_allclose(found.tables["response"]["magnitude"].value, 0.992, rtol=0.003)
    assert np.isnan(found.tables["response"]["phase"].u).all()
