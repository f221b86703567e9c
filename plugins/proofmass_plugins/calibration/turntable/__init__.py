"""Calibration on a turntable."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(
    __name__, plateaus="turntable_plateaus", steps="turntable_fit", kalman="turntable_kalman"
)
RECIPES = recipes_in(__name__, "turntable", "turntable-gyro", "turntable-kalman")
