"""Tumble tests, temperature and the nonlinear sensor model."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(
    __name__, poses="tumble_poses", estimator="tumble", thermal="read_tumbles temperature_model"
)
RECIPES = recipes_in(__name__, "tumble", "temperature")
MODELS = [SensorModel("ieee1293", f"{__name__}.sensor:corrector")]
