"""The example plugin, which proves that the stable names are enough to write a calibration."""

import ast
import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import proofmass
from proofmass import Dataset, Recording
from proofmass.testing import check_coverage, run_step
from proofmass_plugins import toolkit

EXAMPLES = Path(__file__).parents[1] / "examples"
PLUGIN = EXAMPLES / "earth_rate.py"
LATITUDE_DEG, RATE = 52.0, 10.0
SIDEREAL_DAY = 86164.0989  # seconds for one turn against the stars
RESPONSE = np.array([[1010.0, 6, -4], [-3, 985, 8], [5, 2, 1020]])  # V per rad/s
OFFSET = np.array([0.02, -0.01, 0.005])
TRUTH = {"A": np.linalg.inv(RESPONSE), "offset": OFFSET}
S, C = np.sin(np.radians(LATITUDE_DEG)), np.cos(np.radians(LATITUDE_DEG))
# Up, north, and the direction of the celestial pole in the sensor's axes.
POSES = [
    ("+z", "+x", (C, 0, S)),
    ("+z", "-x", (-C, 0, S)),
    ("-z", "+y", (0, C, -S)),
    ("-z", "-y", (0, -C, -S)),
    ("+x", "+y", (S, C, 0)),
    ("+x", "-y", (S, -C, 0)),
    ("-x", "+z", (-S, 0, C)),
    ("-x", "-z", (-S, 0, -C)),
    ("+y", "+z", (0, S, C)),
    ("+y", "-z", (0, S, -C)),
    ("-y", "+x", (C, -S, 0)),
    ("-y", "-x", (-C, -S, 0)),
]
UP, NORTH, POLES = zip(*POSES, strict=True)
RATES = 2 * np.pi / SIDEREAL_DAY * np.array(POLES)


def rests(rng):
    """Give each rest's volts, with white noise, a shift of the bias and an error of the pose."""
    rates = RATES + np.cross(rng.normal(0, np.radians(0.05), RATES.shape), RATES)
    levels = rates @ RESPONSE.T + OFFSET + rng.normal(0, 5e-5, RATES.shape)
    return [level + rng.normal(0, 1e-3, (200, 3)) for level in levels]


def one_log(rng):
    turn = 50 * np.hanning(22)[1:-1, None] * np.ones(3)
    return np.concatenate([part for volts in rests(rng) for part in (turn, volts)][1:])


def write(path, volts):
    path.parent.mkdir(exist_ok=True)
    rows = np.column_stack([np.arange(len(volts)) / RATE, volts])
    np.savetxt(path, rows, delimiter=",", header="time (s),gx (V),gy (V),gz (V)", comments="")


@pytest.fixture
def calibrate(cli, tmp_path):
    def run(data, *more, up=UP, north=NORTH):
        settings = [f"latitude_deg={LATITUDE_DEG}", f"up={','.join(up)}"]
        settings += [f"north={','.join(north)}", *more]
        words = [f"--set={setting}" for setting in settings]
        recipe = EXAMPLES / "earth-rate.yaml"
        return cli("run", recipe, data, "--plugin", PLUGIN, *words, "--out", "earth")

    for number, volts in enumerate(rests(np.random.default_rng(0)), 1):
        write(tmp_path / "rests" / f"rest{number}.csv", volts)
    return run


def assert_true(calibration):
    for name, true in TRUTH.items():
        assert np.all(np.abs(calibration[name].value - true) < 4 * calibration[name].u)
    assert np.all(calibration["A"].u < 2e-3 * TRUTH["A"].max())


def test_it_is_short_and_uses_only_stable_names():
    source = PLUGIN.read_text("utf-8")
    assert len(source.splitlines()) < 100
    stable = {
        "proofmass": [*proofmass.__all__, "units"],
        "proofmass.fitting": proofmass.fitting.__all__,
        "proofmass_plugins": ["toolkit"],
        "typing": ["Literal"],
    }
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names=names):
                assert [alias.name for alias in names] == ["numpy"]
            case ast.ImportFrom(module=module, names=names):
                assert {alias.name for alias in names} <= set(stable[module])
            case ast.Attribute(value=ast.Name(id="toolkit"), attr=name):
                assert name in toolkit.__all__


def test_apply_export_and_check_limits_accept_its_result(calibrate, cli, tmp_path):
    done = calibrate("rests", "limits={misalignment: ± 1 deg}")
    assert done.status == 0, done.err
    result = proofmass.load("earth")
    assert_true(result["calibration"])
    assert result["limits"].diagnostics["outcome"] == "pass"

    words = ["rests/rest1.csv", "--set", "calibration=earth", "--skip", "report"]
    done = cli("run", "apply", *words, "--out", "applied")
    assert done.status == 0, done.err
    (path,) = (tmp_path / "applied").glob("*.csv")
    applied = np.genfromtxt(path, delimiter=",", names=True)
    means = [applied[f"{name}_rads"].mean() for name in ("gx", "gy", "gz")]
    np.testing.assert_allclose(means, RATES[0], atol=5e-7)

    words = ["earth", "--set", "limits={offset.x: max 10 mV}", "--skip", "report"]
    done = cli("run", "export", *words, "--out", "exported")
    assert done.status == 0, done.err
    assert proofmass.load("exported")["limits"].diagnostics["outcome"] == "fail"
    imucal = json.loads((tmp_path / "exported" / "imucal.json").read_text("utf-8"))
    response = np.degrees(np.array(imucal["K_g"]) @ imucal["R_g"])
    np.testing.assert_allclose(response, RESPONSE, atol=4)


def test_one_log_with_turns_between_the_rests(calibrate, tmp_path):
    write(tmp_path / "log.csv", one_log(np.random.default_rng(1)))
    done = calibrate("log.csv")
    assert done.status == 0, done.err
    assert_true(proofmass.load("earth")["calibration"])


@pytest.mark.parametrize(
    ("up", "north", "message"),
    [
        (UP[1:], NORTH[1:], "12 rests were found"),
        (UP, NORTH[1:], "do not match"),
        (UP, UP, "do not match"),
        (["+z"] * 12, ["+x", "-x", "+y", "-y"] * 3, "do not determine"),
    ],
)
def test_wrong_orientations_are_refused(calibrate, up, north, message):
    done = calibrate("rests", up=up, north=north)
    assert done.status != 0
    assert message in done.err


def test_the_intervals_are_true():
    step = runpy.run_path(str(PLUGIN))["earth_rate"]
    options = {"latitude_deg": LATITUDE_DEG, "up": list(UP), "north": list(NORTH)}

    def lab(rng):
        channels = dict(zip(("gx", "gy", "gz"), one_log(rng).T, strict=True))
        data = Dataset([Recording.from_arrays(channels, "V", rate=RATE)])
        return run_step(step, data, **options).value, TRUTH

    check_coverage(lab)
