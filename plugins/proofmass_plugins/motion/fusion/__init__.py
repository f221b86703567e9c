"""Acceleration fused with position fixes: the recipe ``position-fusion``."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="position_fusion")
RECIPES = recipes_in(__name__, "position-fusion")
