"""The ``daq_budget`` step."""

from dataclasses import fields, replace
from typing import Annotated

from pydantic import Field

from proofmass import (
    Context,
    Dataset,
    Estimate,
    Positive,
    step,
)
from proofmass_plugins.noise.daq_budget.chain import SignalChain
from proofmass_plugins.noise.daq_budget.report import budget_estimate
from proofmass_plugins.noise.daq_budget.shorted import measure_shorted, require_unfiltered
from proofmass_plugins.noise.daq_budget.unused import DEFAULTS, unused_settings
from proofmass_plugins.noise.series import analyse_each
from proofmass_plugins.toolkit.ignored import warn_ignored


@step(version=2)
def daq_budget(
    ctx: Context,
    shorted: Dataset | None = None,
    *,
    rate: Positive | None = None,
    bandwidth_hz: Positive | None = None,
    low_hz: Positive = DEFAULTS["low_hz"],
    full_scale: Positive | None = None,
    bits: Annotated[float, Field(gt=0, le=64)] | None = None,
    adc_noise: Positive | None = None,
    amplifier_noise: Positive | None = None,
    corner_hz: Positive | None = None,
    gain: Positive = DEFAULTS["gain"],
    resistance: Positive | None = None,
    temperature: Annotated[float, Field(gt=-273.15)] = DEFAULTS["temperature"],
    jitter: Positive | None = None,
    delay: Positive | None = None,
    signal_hz: Positive | None = None,
    amplitude: Positive | None = None,
    sensitivity: Positive | None = None,
    bias: Positive | None = None,
    duration: Positive = DEFAULTS["duration"],
) -> Estimate:
    """Predict the errors of a converter and its amplifier, beside a shorted-input record.

    Only the parts that are described enter the budget.

    Parameters
    ----------
    rate
        The sample rate in Hz. By default the record's.
    bandwidth_hz, low_hz
        The ends of the noise band. By default it reaches half the sample rate.
    full_scale
        The converter's whole input span in volts.
    bits
        Its resolution.
    adc_noise
        Its own rms noise in volts, quantisation included.
    amplifier_noise, corner_hz
        The amplifier's one-sided white noise density at its input in V/√Hz, and its 1/f corner.
    gain
        The amplifier's gain.
    resistance, temperature
        The resistance at its input in ohms, and its temperature in °C.
    jitter
        The sample clock's rms jitter in seconds.
    delay
        The delay between two channels in seconds.
    signal_hz, amplitude
        The sine on which jitter and delay act, with its peak in m/s². By default it is at full
        scale.
    sensitivity
        The sensor's volts per m/s², which turns errors into acceleration and displacement.
    bias
        An uncorrected bias in m/s² to compare with, such as that of a temperature error.
    duration
        The seconds over which acceleration is integrated twice.
    """
    options = locals()
    chain = SignalChain(**{field.name: options[field.name] for field in fields(SignalChain)})
    for recording in shorted or ():
        require_unfiltered(recording)
    found = analyse_each(lambda r: measure_shorted(r, chain, ctx), shorted, ctx) if shorted else []
    chain = replace(chain, rate=rate or (found[0].rate if found else None))
    in_counts = any(c.unit == "count" for recording in shorted or () for c in recording.channels)
    for setting, why in unused_settings(chain, bool(found), in_counts).items():
        warn_ignored(setting, why, ctx)
    return budget_estimate(chain, found, ctx)
