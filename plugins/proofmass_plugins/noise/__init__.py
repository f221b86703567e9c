"""Noise, warm-up and the budget of a data-acquisition system."""

from proofmass import Adviser, SensorModel, ShippedRecipe, hookimpl
from proofmass_plugins.noise import allan, daq_budget, warm_up
from proofmass_plugins.shipped import advisers_of, offered

_METHODS = (allan, daq_budget, warm_up)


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
