"""Calibration against a position sensor on a slide."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="slide_fit slide_runs slide_alignment")
RECIPES = recipes_in(__name__, "slide", "slide-alignment")
MODELS = [SensorModel("response", f"{__name__}.model:corrector")]
