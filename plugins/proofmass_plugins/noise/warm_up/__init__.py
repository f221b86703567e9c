"""The settling of a sensor's bias after power-on."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="warm_up")
RECIPES = recipes_in(__name__, "warm-up")
MODELS = [SensorModel("warm_up", f"{__name__}.model:corrector")]
