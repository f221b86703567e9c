"""Calibration on a turntable."""

from proofmass import SensorModel
from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(
    __name__,
    plateaus="turntable_plateaus",
    estimator="turntable_fit",
    kalman="turntable_kalman",
    tilt="table_tilt",
)
RECIPES = recipes_in(__name__, "turntable", "turntable-gyro", "turntable-kalman", "table-tilt")
MODELS: list[SensorModel] = []
