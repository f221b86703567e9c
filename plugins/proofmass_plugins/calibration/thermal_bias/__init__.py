"""A still sensor's bias against temperature, from a sweep."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, steps="read_sweep thermal_bias")
RECIPES = recipes_in(__name__, "thermal-bias")
MODELS = [SensorModel("thermal_bias", "proofmass_plugins.toolkit.models.thermal:corrector")]
