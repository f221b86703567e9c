"""Selection, filters, calculus, segments and writers, for any recipe."""

from proofmass import Adviser, ShippedRecipe, hookimpl
from proofmass_plugins.shipped import recipes_in, steps_in


@hookimpl
def proofmass_steps() -> list[str]:
    return steps_in(
        __name__,
        selection="select rename trim",
        joining="concatenate align",
        axes="remap_axes rotate_axes",
        conversions="convert_units correct_amplifier correct_supply scale_temperature",
        resampling="decimate resample",
        lags="find_delay remove_delay",
        filters="butterworth chebyshev1 chebyshev2 elliptic",
        smoothing="moving_average moving_median savitzky_golay detrend",
        calculus="differentiate integrate decode_encoder",
        segments="segment_windows segment_labels segment_rests segment_plateaus segment_bursts",
        tables="summarise",
        writers="write",
    )


@hookimpl
def proofmass_recipes() -> list[ShippedRecipe]:
    return recipes_in(__name__, "convert")


@hookimpl
def proofmass_advisers() -> list[Adviser]:
    return [Adviser("convert", f"{__name__}.suits:suits")]
