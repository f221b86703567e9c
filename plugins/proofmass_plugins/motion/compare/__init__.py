"""A signal against its reference."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="compare")
RECIPES = recipes_in(__name__, "compare")
