"""Strapdown navigation, with zero-velocity updates (ZUPT)."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="strapdown")
RECIPES = recipes_in(__name__, "strapdown")
