"""Allan deviation and the noise terms of a sensor at rest: the recipe ``noise``."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="noise_model", kalibr="write_kalibr")
RECIPES = recipes_in(__name__, "noise")
