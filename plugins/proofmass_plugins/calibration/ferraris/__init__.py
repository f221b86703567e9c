"""An accelerometer and a gyroscope from six faces and three known turns."""

from proofmass import SensorModel
from proofmass_plugins.shipped import steps_in

STEPS = steps_in(
    __name__, sections="ferraris_sections", faces="ferraris_accelerometer", steps="ferraris_gyro"
)
MODELS = [SensorModel("linear_g", "proofmass_plugins.toolkit.models.linear:corrector")]
