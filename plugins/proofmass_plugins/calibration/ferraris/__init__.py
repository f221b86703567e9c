"""An accelerometer and a gyroscope from six faces and three known turns."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(
    __name__, sections="ferraris_sections", steps="ferraris_accelerometer ferraris_gyro"
)
RECIPES = recipes_in(__name__, "ferraris")
MODELS = [SensorModel("linear_g", "proofmass_plugins.toolkit.models.linear:corrector")]
