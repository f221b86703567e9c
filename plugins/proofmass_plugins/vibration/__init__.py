"""Vibration rectification, and calibration against a position sensor."""

from proofmass import ShippedRecipe, hookimpl
from proofmass_plugins.shipped import recipes_in, steps_in


@hookimpl
def proofmass_steps() -> list[str]:
    return steps_in(__name__)


@hookimpl
def proofmass_recipes() -> list[ShippedRecipe]:
    return recipes_in(__name__)
