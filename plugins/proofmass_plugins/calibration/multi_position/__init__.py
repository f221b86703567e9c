"""An accelerometer and a gyroscope from a hand-held log of rests and turns."""

from proofmass_plugins.shipped import recipes_in, steps_in

STEPS = steps_in(__name__, pairing="pair_sensors", steps="gyro_from_turns")
RECIPES = recipes_in(__name__, "multi-position")
