"""The error from a sensor's own heat."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="self_heating")
RECIPES = recipes_in(__name__, "self-heating")
MODELS = [SensorModel("self_heating", f"{__name__}.model:corrector")]
