"""Vibration rectification, and calibration against a position sensor."""

from proofmass import Adviser, SensorModel, ShippedRecipe, hookimpl
from proofmass_plugins.shipped import advisers_of, offered
from proofmass_plugins.vibration import burst, frequency_response, self_heating, slide, vre

_METHODS = (burst, frequency_response, self_heating, slide, vre)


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
