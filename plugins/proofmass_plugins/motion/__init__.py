"""Displacement, position fusion, strapdown navigation and error budgets."""

from proofmass import Adviser, ShippedRecipe, hookimpl
from proofmass_plugins.motion import compare, displacement, error_budget, fusion, strapdown
from proofmass_plugins.shipped import advisers_of, offered, steps_in

_METHODS = (compare, displacement, error_budget, fusion, strapdown)


@hookimpl
def proofmass_steps() -> list[str]:
    return [*offered(_METHODS, "STEPS"), *steps_in(__name__, tracks="write_path")]


@hookimpl
def proofmass_recipes() -> list[ShippedRecipe]:
    return offered(_METHODS, "RECIPES")


@hookimpl
def proofmass_advisers() -> list[Adviser]:
    return advisers_of(_METHODS)
