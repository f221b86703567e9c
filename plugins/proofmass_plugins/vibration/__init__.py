"""Vibration rectification, and calibration against a position sensor."""

from proofmass import SensorModel, ShippedRecipe, hookimpl
from proofmass_plugins.shipped import recipes_in, steps_in


@hookimpl
def proofmass_steps() -> list[str]:
    return [
        *steps_in(f"{__name__}.burst", steps="burst_fit burst_kalman"),
        *steps_in(f"{__name__}.rectification", steps="predict_vre"),
        *steps_in(f"{__name__}.heating", steps="self_heating"),
        *steps_in(
            f"{__name__}.slide", steps="slide_fit", series="slide_runs", alignment="slide_alignment"
        ),
    ]


@hookimpl
def proofmass_recipes() -> list[ShippedRecipe]:
    return recipes_in(
        __name__, "burst", "burst-kalman", "vre", "self-heating", "slide", "slide-alignment"
    )


@hookimpl
def proofmass_models() -> list[SensorModel]:
    homes = {"polynomial": "polynomial", "self_heating": "heating.model", "response": "slide.steps"}
    return [SensorModel(name, f"{__name__}.{home}:corrector") for name, home in homes.items()]
