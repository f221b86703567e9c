"""Noise, warm-up and the budget of a data-acquisition system."""

from proofmass import SensorModel, ShippedRecipe, hookimpl
from proofmass_plugins.shipped import recipes_in, steps_in


@hookimpl
def proofmass_steps() -> list[str]:
    return steps_in(
        __name__,
        analysis="noise_model",
        daq="daq_budget",
        kalibr="write_kalibr",
        warming="warm_up",
    )


@hookimpl
def proofmass_recipes() -> list[ShippedRecipe]:
    return recipes_in(__name__, "noise", "warm-up", "daq-budget")


@hookimpl
def proofmass_models() -> list[SensorModel]:
    return [SensorModel("warm_up", f"{__name__}.warm_model:corrector")]
