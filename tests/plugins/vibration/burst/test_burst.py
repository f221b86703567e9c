"""The burst test, on sensors simulated from the polynomials that Zaiss measured."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.optimize import newton
from scipy.signal import butter, lfilter

import proofmass
from proofmass import DataError, Dataset, Estimate, Quantity, Recording
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from proofmass_plugins.vibration.burst import steps
from proofmass_plugins.vibration.burst.rows import Reduction, reduced
from proofmass_plugins.vibration.polynomial import corrector
from proofmass_plugins.vibration.simulation import burst_motion

G = 9.80665
# Zaiss, table 4.1
KISTLER = Polynomial([0.01262, 1.02559, -0.00101, -6.558e-4, 9.4611e-6, 6.175e-6])
PCB = Polynomial([0.002145, 0.9725, -8.68e-5, 2.457e-4, 5.4568e-6, 4.4478e-7])
CUBIC = Polynomial([0.01, 0.98, 1e-3, 2e-4])
THREE = [(1, 1, G), (3, 2, G), (6, 3, G)]
SINE = np.sin(2 * np.pi * np.arange(256) / 256)


def abrupt(time, bursts, frequency):
    """Bursts that start and stop at a crest of the acceleration."""
    omega, motion = 2 * np.pi * frequency, np.zeros((3, len(time)))
    for start, duration, peak in bursts:
        on, phase = (time >= start) & (time < start + duration), omega * (time - start)
        motion += (
            on
            * peak
            * np.array([np.cos(phase), np.sin(phase) / omega, (1 - np.cos(phase)) / omega**2])
        )
    return motion


def bench(
    sensor=KISTLER,
    *,
    kind=1,
    rate=2000.0,
    seconds=10,
    bursts=THREE,
    motion=burst_motion,
    delay=0.0,
    noise=(1e-5, 2e-5),
    reference_noise=0.0,
    rng=0,
    units=None,
    spoil=lambda y, r: (y, r),
):
    rng, time = np.random.default_rng(rng), np.arange(int(seconds * rate)) / rate
    one_sided, walk = noise
    readings = sensor(motion(time - delay, bursts, 10.0)[0])
    readings = readings + simulate_noise(
        rng, len(time), rate, white_noise=one_sided / np.sqrt(2), random_walk=walk
    )
    reference = motion(time, bursts, 10.0)[kind] + reference_noise * rng.standard_normal(len(time))
    return Recording.from_arrays(
        dict(zip("yr", spoil(readings, reference), strict=True)),
        {"y": "m/s^2", "r": ("m/s^2", "m/s", "m")[kind], **(units or {})},
        rate=rate,
        roles={"y": "sensor", "r": "reference"},
    )


def falls(estimate, sensor, reading=lambda y: y):
    """By how many times the VRE falls at 1 g, and its worst value from 0.25 to 1 g."""
    moving, still = sensor(np.outer(np.linspace(0.25, 1, 16), G * SINE)), sensor(0)
    c = Polynomial(estimate["c"].value)
    before, after = np.abs([moving.mean(1) - still, c(reading(moving)).mean(1) - c(reading(still))])
    return before[-1] / after[-1], before.max() / after.max()


def inverse_of(polynomial):
    return lambda a: newton(lambda y: polynomial(y) - a, a, polynomial.deriv(), tol=1e-12)


@pytest.mark.parametrize("step", ["burst_fit", "burst_kalman"])
@pytest.mark.parametrize("sensor", [KISTLER, PCB], ids=["kistler", "pcb"])
@pytest.mark.parametrize(
    ("kind", "delay", "order"), [(0, 0, None), (1, 3.37e-4, 7), (2, -0.0213, None)]
)
def test_vre_falls_500_times_at_1_g_and_100_times_at_its_worst(step, sensor, kind, delay, order):
    found = run_step(step, bench(sensor, kind=kind, rate=1e4, delay=delay), order=order).value
    at_1_g, at_worst = falls(found, sensor)
    assert at_1_g > 500
    assert at_worst > 100
    assert found["delay"].value == pytest.approx(delay, abs=5e-8)


def test_each_burst_shows_the_vre_of_the_closed_form_and_the_harmonics_go():
    outcome = run_step("burst_fit", bench(bursts=[(1, 1.5, 4.0), (3.5, 2, 7.0), (6.5, 2, G)]))
    found, (a2, a4) = outcome.value, KISTLER.coef[[2, 4]]
    peaks = np.array([4, 7, G])
    vre, table = a2 * peaks**2 / 2 + 3 * a4 * peaks**4 / 8, found.tables["bursts"]
    assert not outcome.warnings
    np.testing.assert_allclose(table["amplitude"].value, peaks, rtol=1e-4)
    np.testing.assert_allclose(
        table.array(["vre_measured", "vre_predicted"]).T, [vre, vre], atol=6e-5
    )
    assert found["vre_per_g2_peak"].value == pytest.approx(1e6 * vre[-1] / G, rel=3e-3)
    assert found["vre_per_g2_rms"].value == pytest.approx(2e6 * vre[-1] / G, rel=3e-3)
    second = found.tables["harmonics"].array(["before", "after"])[0]
    assert second[0] == pytest.approx(abs(a2 * G**2 + a4 * G**4) / 2, rel=0.02)
    assert second[1] < 5e-5


@pytest.mark.parametrize("c", [[0, 1, 1e-3, 2e-4], [0, 1, 1e-3, 2e-4, 0, 0, 1e-8]])
def test_the_order_is_that_of_the_highest_harmonic(c):
    found = run_step("burst_fit", bench(inverse_of(Polynomial(c)))).value
    assert len(found["c"].value) == len(c)


@pytest.mark.parametrize(
    ("unit", "scale", "offset", "to_si"),
    [("g", 1 / G, 1.0, G), ("mV", 30, 2500, 1e-3), (None, -400, 90, 1)],
)
def test_c_is_in_si_whatever_the_unit_and_offset(unit, scale, offset, to_si):
    recording = bench(
        units={"y": unit, "r": "mm/s"}, spoil=lambda y, r: (scale * y + offset, 1e3 * r)
    )
    found = run_step("burst_fit", recording).value
    a = np.linspace(-G, G, 9)
    readings = to_si * (scale * KISTLER(a) + offset)
    np.testing.assert_allclose(Polynomial(found["c"].value)(readings), a, atol=3e-4)
    values, u = corrector(found)(readings[:, None], {})
    assert np.all(np.abs(values[:, 0] - a) < 5 * u[:, 0])
    assert u.max() < 3e-4


@pytest.mark.parametrize("step", ["burst_fit", "burst_kalman"])
@pytest.mark.parametrize("trouble", ["edges", "shocks", "gaps", "slow", "noiseless"])
def test_it_copes_with(step, trouble):
    def shocks(y, r):
        y[7000], y[1000], r[14400:14403] = 200, 3, 0.2
        return y, r

    def gaps(y, r):
        y[7000:7020], r[14000] = np.nan, np.nan
        return y, r

    options = {
        "edges": {"motion": abrupt, "delay": 1.37e-4, "rate": 1e4},
        "shocks": {"spoil": shocks},
        "gaps": {"spoil": gaps},
        "slow": {"rate": 333.0},
        "noiseless": {"noise": (0, 0)},
    }
    assert min(falls(run_step(step, bench(**options[trouble])).value, KISTLER)) > 400


@pytest.mark.parametrize("drift_order", [16, 40])
def test_a_high_drift_order_stays_well_conditioned(drift_order):
    drift = 0.02 * np.polynomial.Legendre.basis(16)(np.linspace(-1, 1, 20_000))
    recording = bench(kind=0, spoil=lambda y, r: (y, r + drift))
    assert (
        min(falls(run_step("burst_fit", recording, drift_order=drift_order).value, KISTLER)) > 200
    )


def test_a_reference_on_its_own_time_base_is_interpolated():
    sensed, referenced = bench(), bench(rate=1500.0)
    pair = Dataset(
        [
            sensed.replace(channels=sensed.channels[:1]),
            referenced.replace(channels=referenced.channels[1:]),
        ]
    )
    assert min(falls(run_step("burst_fit", pair).value, KISTLER)) > 400


def test_rows_do_not_depend_on_the_blocks():
    samples, plan = (
        np.random.default_rng(0).uniform(-1, 1, (2, 3000)),
        Reduction(3200, 10, (-1, 1), 0, 3),
    )
    (whole,) = reduced([samples], plan)
    parts = list(reduced(np.split(samples, [20, 35, 1000], axis=1), plan, 200))
    terms = np.hstack([p.terms[:, :] for p in parts])
    known = np.isfinite(terms)
    assert known.mean() > 0.5
    np.testing.assert_allclose(terms[known], whole.terms[:, :][known], atol=1e-14)
    np.testing.assert_allclose(np.hstack([p.reference for p in parts]), whole.reference, atol=1e-14)
    np.testing.assert_allclose(np.hstack([p.time for p in parts]), whole.time)


def test_the_filter_goes_on_past_its_start_and_least_squares_says_where_it_stops(monkeypatch):
    monkeypatch.setattr(steps, "_STARTING_ROWS", 4000)
    monkeypatch.setattr(steps, "MOST_ROWS", 4000)
    recording = bench(
        inverse_of(CUBIC), seconds=48, bursts=[(1 + 3 * k, 1.5, G) for k in range(15)]
    )
    short, long = (run_step(step, recording) for step in ("burst_fit", "burst_kalman"))
    assert list(short.warnings) == ["record_shortened"]
    assert not long.warnings
    assert long.value["c"].u[2] < 0.5 * short.value["c"].u[2]
    assert np.all(np.abs(long.value["c"].value - CUBIC.coef) < 4 * long.value["c"].u)
    assert long.value.diagnostics["innovation_variance_ratio"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("made", "options", "message"),
    [
        ({"bursts": []}, {}, "no burst"),
        ({"bursts": [], "noise": (0, 0)}, {}, "no burst"),
        ({"bursts": [], "noise": (1e-5, 1e-2), "reference_noise": 1e-5}, {}, "no burst"),
        ({"spoil": lambda y, r: (y, -r)}, {}, "opposite signs"),
        ({}, {"invert_reference": True}, "opposite signs"),
        ({"units": {"r": "mm/s"}}, {}, "a unit is wrong"),
        ({"units": {"y": "V", "r": "m/s^2"}}, {}, "moves like a velocity"),
        ({"units": {"r": "V"}}, {}, "wrong unit"),
        ({"units": {"r": None}}, {}, "has no unit"),
        ({"spoil": lambda y, r: (y, 0 * r)}, {}, "does not follow"),
        ({"spoil": lambda y, r: (np.minimum(y, 9.5), r)}, {}, "'y' is clipped at 9.5"),
        ({"spoil": lambda y, r: (y, np.maximum(r, -0.14))}, {}, "'r' is clipped"),
        (
            {"spoil": lambda y, r: (np.clip(y, -9, 9) + y - KISTLER(r), r), "kind": 0},
            {},
            "'y' is clipped or",
        ),
        ({}, {"order": 25}, "cannot support a polynomial of order 25"),
        (
            {"spoil": lambda y, r: (y / 300 + 2.5, r), "units": {"y": "V"}},
            {"order": 11},
            "cannot support",
        ),
    ],
)
def test_bad_input_is_named(made, options, message):
    with pytest.raises(DataError, match=message):
        run_step("burst_fit", bench(**made), **options)


@pytest.mark.parametrize(
    ("made", "options", "code"),
    [
        ({"bursts": [(-1, 12, G)]}, {}, "no_burst"),
        ({}, {"order": 3}, "order_too_low"),
        ({"spoil": lambda y, r: (1.45 * y, r)}, {}, "implausible_scale"),
        ({"rate": 125.0}, {}, "order_limited"),
        ({"bursts": [(2, 3, 0.3)]}, {"order": 9}, "order_unsupported"),
        ({"spoil": lambda y, r: (np.round(y * 50) / 50, r)}, {}, "undithered"),
        ({"spoil": lambda y, r: (-y, r), "units": {"y": "V"}}, {}, "negative_scale"),
        (
            {"spoil": lambda y, r: (y + 0.01 * y * r / 0.156, r), "sensor": Polynomial([0, 1])},
            {},
            "harmonics_left",
        ),
    ],
)
def test_warnings_are_given(made, options, code):
    assert code in run_step("burst_fit", bench(**made), **options).warnings


@pytest.mark.parametrize("step", ["burst_fit", "burst_kalman"])
@pytest.mark.parametrize("corner_hz", [0.05, 0.3])
def test_an_ac_coupled_reference_keeps_the_scale(step, corner_hz):
    coupling = butter(1, corner_hz, "high", fs=2000)
    recording = bench(
        CUBIC, kind=0, noise=(1e-4, 2e-5), spoil=lambda y, r: (y, lfilter(*coupling, r))
    )
    found = run_step(step, recording).value
    assert found["c"].value[1] == pytest.approx(1 / 0.98, rel=2e-3)
    assert found["vre"].value == pytest.approx(1e-3 * G**2 / 2, rel=0.03)


def test_the_white_noise_is_two_sided_as_in_the_noise_model():
    found = run_step("burst_fit", bench(CUBIC, noise=(1e-3, 0.0))).value.diagnostics
    assert found["white_noise"].value == pytest.approx(1e-3 / np.sqrt(2), rel=0.05)


def test_a_filtered_recording_gives_a_warning():
    recording = replace(bench(), metadata={"lowpass_hz": 15})
    assert "filtered_first" in run_step("burst_fit", recording).warnings


def test_apply_warns_if_a_filter_came_first():
    recording = bench()
    found = run_step("burst_fit", recording).value
    filtered = replace(recording, metadata={"lowpass_hz": 5})
    assert "filtered_first" in run_step("apply_calibration", filtered, found).warnings


def test_apply_removes_the_vre_and_vre_takes_the_saved_polynomial(tmp_path):
    result, demo = run_demo("burst", tmp_path, skip=["report"], out=tmp_path / "fit")
    saved, truth = (
        tmp_path / "fit" / "calibration.json",
        Polynomial(demo.truth["compensation"]["c"]),
    )
    readings = inverse_of(truth)(np.tile(8 * SINE, 20))
    np.savetxt(tmp_path / "shaken.csv", readings, header="sensor (m/s^2)", comments="")
    settings = {"calibration": str(saved), "rate": 1000}
    proofmass.run(
        "apply",
        tmp_path / "shaken.csv",
        settings=settings,
        skip=["report"],
        out=tmp_path / "applied",
    )
    (written,) = (tmp_path / "applied").glob("*.csv")
    corrected = run_step("read", written).value[0]["sensor"]
    assert abs(corrected.mean()) < 1e-4 < abs(readings.mean()) / 50
    predicted = run_step("predict_vre", calibration=str(saved)).value
    assert predicted["vre"].value == pytest.approx(result["compensation"]["vre"].value, rel=1e-3)
    assert predicted["vre"].u == pytest.approx(result["compensation"]["vre"].u, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("step", "kind"), [("burst_fit", 1), ("burst_kalman", 2)])
def test_intervals_cover(step, kind):
    sensor, bursts = inverse_of(CUBIC), [(0.8, 1, 6.0), (2.6, 1.2, G), (4.5, 0.8, G)]
    vre = sensor(G * SINE).mean() - sensor(np.zeros(2))[0]

    def lab(rng):
        recording = bench(
            sensor,
            kind=kind,
            rate=640.0,
            seconds=6,
            bursts=bursts,
            delay=3e-4,
            noise=(1e-4, 2e-4),
            reference_noise=(0, 3e-6, 1e-7)[kind],
            rng=rng,
        )
        found = run_step(step, recording).value
        # Noise now and then raises the order, so only the cubic's terms are judged.
        cubic = Quantity(found["c"].value[:4], u=found["c"].u[:4])
        judged = {"c": cubic, "delay": found["delay"], "vre": found["vre"]}
        return Estimate({}, derived=judged), {"c": CUBIC.coef, "delay": 3e-4, "vre": vre}

    check_coverage(lab)
