"""Selection, filters, calculus, segments and writers, for any recipe."""

from proofmass import ShippedRecipe, hookimpl
from proofmass_plugins.shipped import recipes_in, steps_in


@hookimpl
def proofmass_steps() -> list[str]:
    return steps_in(__name__, writers="write")


@hookimpl
def proofmass_recipes() -> list[ShippedRecipe]:
    return recipes_in(__name__)
