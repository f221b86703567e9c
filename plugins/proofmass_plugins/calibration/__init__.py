"""Calibration methods, and what can be done with a calibration."""

from proofmass import Adviser, SensorModel, ShippedRecipe, hookimpl
from proofmass_plugins.calibration import (
    apply,
    ellipsoid,
    exchange,
    ferraris,
    limits,
    multi_position,
    one_step,
    planning,
    table_tilt,
    temperature,
    thermal_bias,
    tumble,
    turntable,
    two_step,
)
from proofmass_plugins.shipped import advisers_of, offered

_METHODS = (
    apply,
    ellipsoid,
    exchange,
    ferraris,
    limits,
    multi_position,
    one_step,
    planning,
    table_tilt,
    temperature,
    thermal_bias,
    tumble,
    turntable,
    two_step,
)


@hookimpl
def proofmass_steps() -> list[str]:
    return offered(_METHODS, "STEPS")


@hookimpl
def proofmass_recipes() -> list[ShippedRecipe]:
    return offered(_METHODS, "RECIPES")


@hookimpl
def proofmass_models() -> list[SensorModel]:
    return offered(_METHODS, "MODELS")


@hookimpl
def proofmass_advisers() -> list[Adviser]:
    return advisers_of(_METHODS)
