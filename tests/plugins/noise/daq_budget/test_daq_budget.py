import numpy as np
import pytest

import proofmass
from proofmass import DataError, Recording, UsageError
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.noise.daq_budget import electronics
from proofmass_plugins.toolkit.simulation.noise import simulate_noise


def budget(*shorted, **options):
    return run_step("daq_budget", *shorted, **options).value


@pytest.mark.parametrize(
    ("micro_g", "metres"), [(70, 1.23), (5606, 99), (200, 3.53), (100, 1.76), (30, 0.529)]
)
def test_zaiss_table_3_4(micro_g, metres):
    found = budget(bias=micro_g * 9.80665e-6, sensitivity=0.1, gain=3)
    assert found["displacement_error"].value == pytest.approx(metres, rel=5e-3)


@pytest.mark.parametrize(
    ("nanovolts", "loss"), [(1.3, "0.002"), (4.6, "0.03"), (14, "0.27"), (1.1, "0.002")]
)
def test_zaiss_table_3_5(nanovolts, loss):
    found = budget(adc_noise=5.5e-6, amplifier_noise=nanovolts * 1e-9, full_scale=5, rate=50_000)
    assert f"{found['amplifier_snr_loss'].value:.{len(loss) - 2}f}" == loss


@pytest.mark.parametrize(
    ("high", "microvolts"),
    [(50_000, 7.85), (10_000, 3.56), (1000, 1.25), (100, 0.636), (10, 0.487), (1, 0.412)],
)
def test_zaiss_table_3_6(high, microvolts):
    found = budget(amplifier_noise=35e-9, corner_hz=20, bandwidth_hz=high)
    # The table cuts its last digit off rather than rounding it.
    assert found["predicted_noise"].value * 1e6 == pytest.approx(microvolts, rel=3e-3)


def test_jitter_delay_bits_and_thermal_noise():
    assert round(float(budget(jitter=1e-12, signal_hz=50_000)["jitter_bits"].value)) == 21
    time = np.linspace(0, 1, 100_001)
    peak = np.abs(np.sin(2 * np.pi * time) - np.sin(2 * np.pi * (time - 200e-6))).max()
    assert budget(delay=200e-6, signal_hz=1)["delay_error"].value == pytest.approx(peak)
    assert peak == pytest.approx(1.3e-3, abs=5e-5)
    assert budget(bits=16, full_scale=10, rate=1000)["effective_bits"].value == pytest.approx(16)
    thermal = budget(resistance=1000, bandwidth_hz=1e4)["predicted_noise"].value
    assert thermal == pytest.approx(4.06e-9 * 100, rel=2e-3)


def test_displacements_match_simulated_double_integrals():
    rng, rate, count = np.random.default_rng(0), 20.0, 4096
    f = np.fft.rfftfreq(count, 1 / rate)
    spectra = np.fft.rfft(rng.standard_normal((1000, count))) * np.sqrt(rate / 2)
    shapes = {"white": np.ones(len(f)), "flicker": np.sqrt(3 / np.fmax(f, 1e-9)) * (f > 0.051)}
    expected = {
        "white": electronics.white_displacement(1, 10),
        "flicker": electronics.flicker_displacement(1, 3, 0.051, 10),
    }
    for name, shape in shapes.items():
        moved = np.fft.irfft(spectra * shape)[:, :200] @ (np.arange(200, 0, -1) - 0.5) / rate**2
        assert moved.std() == pytest.approx(expected[name], rel=0.07)


def test_the_recipe_runs_with_a_record_and_without(tmp_path):
    result, demo = run_demo("daq-budget", tmp_path, skip=["report"])
    assert not result.warnings
    assert result["budget"]["measured_over_predicted"].value == pytest.approx([1], abs=0.01)
    alone = proofmass.run("daq-budget", settings={**demo.settings, "rate": 10_000}, skip=["report"])
    assert alone["budget"]["predicted_noise"].value == result["budget"]["predicted_noise"].value


def test_counts_are_converted_and_excess_noise_is_named():
    counts = np.round(3 * np.random.default_rng(0).standard_normal(5000))
    shorted = Recording.from_arrays({"ch0": counts}, "count", rate=1000)
    outcome = run_step("daq_budget", shorted, bits=16, full_scale=10)
    assert outcome.value["measured_noise"].value == pytest.approx(
        [counts.std() * 10 / 2**16], rel=1e-3
    )
    assert "excess_noise" in outcome.warnings
    with pytest.raises(DataError, match="volts"):
        budget(shorted)


def test_a_part_described_by_half_says_what_it_lacks():
    with pytest.raises(UsageError, match="full_scale"):
        budget(bits=16, rate=100)
    with pytest.raises(UsageError, match="nothing to budget"):
        budget()


@pytest.mark.slow
def test_coverage():
    def lab(rng):
        volts = simulate_noise(rng, 4000, 100, white_noise=1e-6, bias_instability=3e-6)
        truth = {"measured_density": np.sqrt(2) * 1e-6, "measured_corner": 9 / (2 * np.pi)}
        return budget(Recording.from_arrays({"ch0": volts}, "V", rate=100)), truth

    check_coverage(lab)
