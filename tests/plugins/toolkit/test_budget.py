import numpy as np
import pytest

from proofmass import Estimate, Quantity, Recording
from proofmass.testing import run_demo, run_recipe
from proofmass_plugins.toolkit import budget, with_budget
from proofmass_plugins.toolkit.poses.directions import parse_directions
from proofmass_plugins.toolkit.simulation.sensor import Sensor, tilted

G = 9.80665


def shares(estimate, label):
    table = estimate.tables["uncertainty_budget"]
    return dict(zip(table["source"].value.tolist(), table[label].value.tolist(), strict=True))


def test_shares_are_of_the_variance_and_the_largest_is_named_with_its_remedy():
    headline = {"gain": Quantity([1.0, np.nan], "1", [5.0, 1.0]), "lag": Quantity(2.0, "s", 1.0)}
    variances = {"noise": {"gain": [9.0, 1e9], "lag": 0.6}, "cable": {"gain": 16.0, "lag": 0.4}}
    found = with_budget(Estimate({}, headline=headline), variances, {"cable": "clamp it"})
    assert list(shares(found, "gain")) == ["cable", "noise"]
    assert shares(found, "gain") == pytest.approx({"cable": 64, "noise": 36})
    assert found.tables["uncertainty_budget"].metadata["advice"] == (
        "The largest source of uncertainty is cable, with 64 % of the variance of the gain. "
        "To lessen it, clamp it. For the lag the largest is noise."
    )


def test_what_the_sources_miss_is_shown_and_an_unknown_uncertainty_has_no_budget():
    def budgeted(u):
        return with_budget(Estimate({}, headline={"a": Quantity(1.0, u=u)}), {"noise": {"a": 1}})

    assert shares(budgeted(2.0), "a") == pytest.approx({"other": 75, "noise": 25})
    assert not budgeted(np.nan).tables and not budgeted(None).tables


@pytest.mark.parametrize(
    ("recipe", "settings"),
    [
        *((name, {"draws": 0}) for name in ("one-step", "two-step", "ferraris", "multi-position")),
        *((name, {}) for name in ("tumble", "turntable", "slide", "frequency-response")),
    ],
)
def test_a_method_s_sources_add_up_to_its_stated_variance(recipe, settings, tmp_path, monkeypatch):
    # With no allowance for Monte Carlo, any difference becomes the row "other".
    monkeypatch.setattr(budget, "_SAMPLING", 1e-4)
    result, _ = run_demo(recipe, tmp_path, settings=settings, skip=["report"])
    estimates = [value for value in result.results.values() if isinstance(value, Estimate)]
    assert estimates
    for estimate in estimates:
        label = next(iter(estimate.headline))
        assert label.startswith("sensitivity") and "other" not in shares(estimate, label)
        assert sum(shares(estimate, label).values()) == pytest.approx(100)


@pytest.mark.parametrize(
    ("source", "noise", "lsb", "tilt_deg", "ramp"),
    [
        ("noise", 3e-3, 0, 0.001, 0),
        ("tilt", 1e-4, 0, 0.5, 0),
        ("rounding", 1e-4, 3e-3, 0.001, 0),
        ("drift", 1e-4, 0, 0.001, 3e-3),
    ],
)
def test_the_source_that_is_simulated_comes_first(source, noise, lsb, tilt_deg, ramp):
    rng = np.random.default_rng(0)
    force = G * np.repeat(tilted(parse_directions("box12"), tilt_deg, rng), 400, axis=0)
    raw = Sensor.random(rng, noise=noise).read(force, rng)
    raw += np.linspace(0, ramp, len(raw))[:, None]
    raw = np.round(raw / lsb) * lsb if lsb else raw
    log = Recording.from_arrays(dict(zip(["ax", "ay", "az"], raw.T, strict=True)), "V", rate=100)
    settings = {"poses": "box12", "tilt_deg": tilt_deg, "draws": 0}
    found = run_recipe("one-step", log, settings=settings, skip=["report"])["calibration"]
    first, share = next(iter(shares(found, "sensitivity").items()))
    assert (first, share > 50) == (source, True)
