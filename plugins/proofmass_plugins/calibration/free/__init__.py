"""Calibration without known poses: ellipsoid, two-step, multi-position and Ferraris."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(
    __name__,
    poses="free_poses",
    ellipsoid="ellipsoid",
    two_step="two_step",
    pairing="pair_sensors",
    multi_position="gyro_from_turns",
    sections="ferraris_sections",
    faces="ferraris_accelerometer",
    ferraris="ferraris_gyro",
)
RECIPES = recipes_in(__name__, "ellipsoid", "two-step", "multi-position", "ferraris")
MODELS = [SensorModel("linear_g", "proofmass_plugins.calibration.linear:corrector")]
