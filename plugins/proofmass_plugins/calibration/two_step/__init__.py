"""An ellipsoid, then the body axes from turns about each."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="two_step")
RECIPES = recipes_in(__name__, "two-step")
