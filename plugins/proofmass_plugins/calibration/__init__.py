"""Calibration methods, and what can be done with a calibration."""

from proofmass import SensorModel, ShippedRecipe, hookimpl
from proofmass_plugins.calibration import free, static, tumble, turntable, use
from proofmass_plugins.shipped import steps_in

_PARTS = (static, free, turntable, tumble, use)


@hookimpl
def proofmass_steps() -> list[str]:
    return [*steps_in(__name__, storage="save_calibration"), *(s for p in _PARTS for s in p.STEPS)]


@hookimpl
def proofmass_recipes() -> list[ShippedRecipe]:
    return [recipe for part in _PARTS for recipe in part.RECIPES]


@hookimpl
def proofmass_models() -> list[SensorModel]:
    linear = SensorModel("linear", f"{__name__}.linear:corrector")
    return [linear, *(model for part in _PARTS for model in part.MODELS)]
