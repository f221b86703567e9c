import math

import pint
import pytest

from proofmass import DataError, units


@pytest.mark.parametrize(
    "text", ["m/s^2", "m/s²", "m s^-2", "m/s/s", "m/s2", "m·s⁻²", "m.s-2", "m/s**2", " m / sec^2 "]
)
def test_spellings_of_acceleration(text):
    assert units.normalise(text) == "m/s^2"


@pytest.mark.parametrize(
    ("unit", "to", "expected"),
    [
        ("g", "m/s^2", 9.80665),
        ("mg", "m/s^2", 9.80665e-3),
        ("µg/√Hz", "m/s^2/Hz^0.5", 9.80665e-6),
        ("°/s", "rad/s", math.pi / 180),
        ("dps", "rpm", 1 / 6),
        ("Volts", "mV", 1000),
        ("mV/(deg/s)", "V*s/rad", 0.18 / math.pi),
        ("ft/s^2", "m/s^2", 0.3048),
        ("LSB", "count", 1),
    ],
)
def test_factors(unit, to, expected):
    assert units.factor(unit, to) == pytest.approx(expected, rel=1e-12)


def test_the_table_agrees_with_pint():
    registry = pint.UnitRegistry()
    for symbol in ("mm", "us", "kHz", "mV", "uT", "mGal", "MPa", "kN", "mdeg", "min", "h", "rpm"):
        base = registry.Quantity(1, symbol).to_base_units().magnitude
        assert units.factor(symbol, units.si(symbol)) == pytest.approx(base)


def test_temperatures_keep_their_zero():
    assert units.convert(20, "°C", "K") == pytest.approx(293.15)
    assert units.convert(212, "degF", "degC") == pytest.approx(100)
    assert units.factor("degC", "K") == 1


@pytest.mark.parametrize(
    ("unit", "to"),
    [("g", "kg"), ("Hz", "rad/s"), ("count", "1"), (None, "V"), ("furlongs per bogus", "m")],
)
def test_unlike_units_are_refused(unit, to):
    with pytest.raises(DataError):
        units.factor(unit, to)


def test_algebra():
    assert units.divide("m/s^2", "V") == "m/s^2/V"
    assert units.multiply("m/s^2", "s") == "m/s"
    assert units.power("m/s", 2) == "m^2/s^2"
    assert units.multiply(None, "s") is None
    assert not units.is_known("left (front)")


def test_prefixed_temperatures_and_fields():
    assert units.convert(21_500, "m°C", "K") == pytest.approx(294.65)
    assert units.factor("milligauss", "uT") == pytest.approx(0.1)
    assert units.factor("mV/ms^-2", "V/g") == pytest.approx(9.80665e-3)


@pytest.mark.parametrize("text", ["NaN", "Gs", "PS", "kdegC", "dimensionless_"])
def test_a_word_that_only_pint_could_take_for_a_unit_is_unknown(text):
    assert not units.is_known(text)
