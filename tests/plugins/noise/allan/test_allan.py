import allantools
import numpy as np
import pytest

import proofmass
from proofmass import DataError, Recording
from proofmass.testing import run_step
from proofmass_plugins.noise.allan import confidence
from proofmass_plugins.noise.allan import deviations as allan
from proofmass_plugins.toolkit.simulation.noise import simulate_noise

# NIST SP 1065, the table of its 1,000-point test series, at 1, 10 and 100 s.
NIST = {
    "overlapping": [2.922319e-01, 9.159953e-02, 3.241343e-02],
    "plain": [2.922319e-01, 9.965736e-02, 3.897804e-02],
    "modified": [2.922319e-01, 6.172376e-02, 2.170921e-02],
    "hadamard": [2.943883e-01, 1.052754e-01, 3.910860e-02],
    "overlapping-hadamard": [2.943883e-01, 9.581083e-02, 3.237638e-02],
}
PEERS = {
    "overlapping": allantools.oadev,
    "plain": allantools.adev,
    "modified": allantools.mdev,
    "hadamard": allantools.hdev,
    "overlapping-hadamard": allantools.ohdev,
}


def nist_series():
    numbers = [1234567890]
    while len(numbers) < 1000:
        numbers.append(16807 * numbers[-1] % 2147483647)
    return np.array(numbers) / 2147483647


def analyse(values, rate=1.0, time=None, **options):
    recording = Recording.from_arrays({"y": values}, "m/s^2", rate=rate, time=time)
    return run_step("noise_model", recording, **options)


def deviations(outcome):
    return outcome.value.tables["allan"]["deviation"].value[:, 0]


@pytest.mark.parametrize("kind", NIST)
def test_nist_values_to_seven_digits(kind):
    found = deviations(analyse(nist_series(), taus=[1, 10, 100], kind=kind))
    np.testing.assert_allclose(found, NIST[kind], rtol=3e-7)


@pytest.mark.parametrize("kind", PEERS)
def test_equal_to_allantools_across_cache_blocks(kind):
    values = simulate_noise(np.random.default_rng(0), 40_001, 1, white_noise=1, random_walk=0.01)
    factors = [1, 3, 64, 1000, 9999]
    theirs = PEERS[kind](values, 1.0, "freq", np.array(factors, dtype=float))[1]
    np.testing.assert_allclose(allan.allan_deviation(values, factors, kind), theirs, rtol=1e-9)


@pytest.mark.parametrize(("kind", "name"), [("overlapping", "oadev"), ("plain", "adev")])
def test_stable32_deviations_and_intervals(field_data, kind, name):
    folder = field_data / "allan"
    _, tau, _, _, low, sigma, high = np.loadtxt(folder / f"stable32_{name}.txt").T
    phase = np.loadtxt(folder / "PHASE.DAT")
    table = analyse(phase, integrated=True, kind=kind).value.tables["allan"]
    np.testing.assert_array_equal(table["tau"].value, tau)
    assert [f"{v:.4e}" for v in table["deviation"].value[:, 0]] == [f"{v:.4e}" for v in sigma]
    np.testing.assert_allclose(table["low"].value[:, 0], low, rtol=0.02)
    np.testing.assert_allclose(table["high"].value[:, 0], high, rtol=0.02)


def test_the_recipe_reads_stable32s_file(field_data):
    result = proofmass.run(
        "noise",
        field_data / "allan" / "PHASE.DAT",
        settings={"rate": 1, "integrated": True},
        skip=["report"],
    )
    table = result.summary()["results"]["noise"]["tables"]["allan"]
    assert table["deviation"]["value"][0] == [pytest.approx(0.29223, abs=5e-6)]


def test_a_large_offset_costs_no_precision():
    counts = np.random.default_rng(0).integers(-3, 4, 20_000).astype(float)
    small, large = analyse(counts), analyse(counts + 2.0**50)
    np.testing.assert_allclose(deviations(large), deviations(small), rtol=1e-12)
    assert large.value["white_noise"].value == pytest.approx(small.value["white_noise"].value)


def test_integrated_input_is_differenced_and_its_unit_divided():
    rates = np.random.default_rng(0).standard_normal(2000)
    angle = Recording.from_arrays({"angle": np.r_[0, np.cumsum(rates)] / 50}, "deg", rate=50)
    found = run_step("noise_model", angle, integrated=True)
    np.testing.assert_allclose(deviations(found), deviations(analyse(rates, 50)), rtol=1e-9)
    assert found.value.tables["allan"]["deviation"].unit == "deg/s"


def test_a_count_of_taus_gives_that_many():
    taus = analyse(nist_series(), taus=30).value.tables["allan"]["tau"].value
    assert len(set(taus)) == 30
    assert (taus[0], taus[-1]) == (1, 250)


def test_impossible_taus_are_reported():
    outcome = analyse(nist_series(), taus=[1.4, 600])
    assert outcome.value.tables["allan"]["tau"].value.tolist() == [1]
    assert "600" in outcome.warnings["taus_too_long"]
    assert "1.4" in outcome.warnings["taus_rounded"]
    with pytest.raises(DataError, match="too short"):
        analyse(nist_series(), taus=[600])


def test_no_term_spans_a_long_gap():
    values = np.random.default_rng(0).standard_normal(3000) + 0.01 * np.arange(3000)
    holed = values.copy()
    holed[1000:1500] = np.nan
    means = np.convolve(holed, np.ones(10) / 10, "valid")
    expected = np.sqrt(np.nanmean((means[10:] - means[:-10]) ** 2) / 2)
    kept = np.isfinite(holed)
    for outcome in (
        analyse(holed, taus=[10]),
        analyse(values[kept], time=np.flatnonzero(kept), taus=[10]),
    ):
        assert deviations(outcome) == pytest.approx([expected], rel=1e-10)
        assert "500 samples are missing" in outcome.warnings["gaps"]
        assert outcome.value["ramp"].value == pytest.approx([0.01], rel=0.02)


def test_scattered_dropouts_leave_white_noise_unbiased():
    rng = np.random.default_rng(0)
    values = np.where(rng.random(50_000) < 0.1, np.nan, rng.standard_normal(50_000))
    outcome = analyse(values, taus=[1, 4, 16, 64])
    np.testing.assert_allclose(deviations(outcome), [1, 1 / 2, 1 / 4, 1 / 8], rtol=0.05)
    assert outcome.value["white_noise"].value == pytest.approx([1], rel=0.02)


def test_a_hosts_jittery_clock_is_no_gap():
    rng = np.random.default_rng(0)
    time = np.sort(np.arange(5000) + rng.uniform(0, 1.5, 5000)) / 100
    outcome = analyse(rng.standard_normal(5000), time=time)
    assert "gaps" not in outcome.warnings
    assert "uneven_time" in outcome.warnings
    assert outcome.value.settings["rate"] == pytest.approx(100, rel=1e-3)


@pytest.mark.parametrize("kind", NIST)
@pytest.mark.parametrize("term", range(4))
def test_mean_and_degrees_of_freedom_match_simulation(kind, term):
    rng, factor, samples = np.random.default_rng(term), 50, 1500
    name = ("quantisation", "white_noise", "bias_instability", "random_walk")[term]
    records = [simulate_noise(rng, samples, 1, **{name: 1}) for _ in range(300)]
    variances = np.array([allan.allan_deviation(r, [factor], kind)[0] for r in records]) ** 2
    powers, count = np.eye(5)[term], allan.term_count(np.array([[0, samples]]), factor, kind)
    assert variances.mean() == pytest.approx(
        confidence.expected_variances(powers, factor, kind).sum(), rel=0.06
    )
    dof = 2 * variances.mean() ** 2 / variances.var()
    assert dof == pytest.approx(confidence.degrees_of_freedom(powers, factor, count, kind), rel=0.3)
