"""Displacement, position fusion, strapdown navigation and error budgets."""

from proofmass import ShippedRecipe, hookimpl
from proofmass_plugins.shipped import recipes_in, steps_in


@hookimpl
def proofmass_steps() -> list[str]:
    return [
        *steps_in(__name__, tracks="write_path"),
        *steps_in(f"{__name__}.navigation", estimator="strapdown"),
        *steps_in(f"{__name__}.displacement", estimator="displacement"),
        *steps_in(f"{__name__}.comparison", estimator="compare"),
        *steps_in(f"{__name__}.fusion", estimator="position_fusion"),
        *steps_in(f"{__name__}.budget", estimator="error_budget", sweeps="fusion_sweeps"),
    ]


@hookimpl
def proofmass_recipes() -> list[ShippedRecipe]:
    return recipes_in(
        __name__, "displacement", "compare", "position-fusion", "strapdown", "error-budget"
    )
