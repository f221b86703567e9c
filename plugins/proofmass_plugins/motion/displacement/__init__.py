"""Displacement by double integration."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="displacement")
RECIPES = recipes_in(__name__, "displacement")
