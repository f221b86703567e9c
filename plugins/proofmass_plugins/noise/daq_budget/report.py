"""The error budget as an estimate: predictions, measurements, table and plots."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from proofmass import Axis, Context, Estimate, Plot, Quantity, Series, Table, UsageError
from proofmass_plugins.noise.daq_budget import electronics
from proofmass_plugins.noise.daq_budget.chain import BudgetEntry, SignalChain
from proofmass_plugins.noise.daq_budget.shorted import ShortedNoise, shorted_quantities
from proofmass_plugins.toolkit.headline import with_headline

_NOISIER = 1.5  # datasheets give typical figures, which a part may exceed by about this much
_HEADLINE = {
    "predicted noise, rms": ("predicted_noise", "uV"),
    "measured noise, rms": ("measured_noise", "uV"),
    "signal-to-noise ratio": ("snr",),
    "effective bits": ("effective_bits",),
    "displacement error": ("displacement_error", "mm"),
}


def budget_estimate(chain: SignalChain, found: Sequence[ShortedNoise], ctx: Context) -> Estimate:
    """Predict the chain's errors, and compare them with any shorted channels."""
    sources = chain.sources()
    derived = _predictions(chain, sources)
    if not (derived or found):
        raise UsageError(
            "there is nothing to budget",
            "describe the parts, such as --set bits=24 --set full_scale=5 --set rate=50000, "
            "or give a record made with the input shorted",
        )
    predicted = "predicted_noise" in derived
    parameters, covariance = shorted_quantities(found) if found else ({}, np.zeros((0, 0)))
    if found:
        derived |= _comparison(parameters.pop("measured_noise"), found, chain, predicted, ctx)
    estimate = Estimate(
        parameters,
        covariance,
        derived=derived,
        tables={"budget": _table(chain, sources)} if sources else {},
        plots=[
            *([_bar_plot(sources)] if sources else []),
            *([_spectrum_plot(found, chain, predicted)] if found or predicted else []),
        ],
        diagnostics={
            "lines": [f"{line.frequency:.4g} Hz ({line.source})" for c in found for line in c.lines]
        },
        title="Error budget of the signal chain",
        verdict=_verdict(sources, derived),
    )
    return with_headline(estimate, _HEADLINE)


def _shorted_rms(chain: SignalChain) -> float:
    return math.hypot(*(source.rms for source in chain.sources() if source.shorted))


def _predictions(chain: SignalChain, sources: Sequence[BudgetEntry]) -> dict[str, Quantity]:
    found: dict[str, tuple[float, str, str]] = {}
    if noise := _shorted_rms(chain):
        found["predicted_noise"] = noise, "V", "rms with the input shorted"
    noise = math.hypot(noise, *(source.rms for source in sources if source.name == "jitter"))
    if noise and chain.full_scale:
        snr = electronics.snr_db(chain.full_scale, noise)
        found["snr"] = snr, "dB", "of a full-scale sine, with all noise and jitter"
        found["effective_bits"] = electronics.effective_bits(snr), "1", "ENOB, from `snr`"
    if chain.adc_noise and chain.amplifier_noise and chain.full_scale:
        loss = electronics.amplifier_snr_loss(
            chain.adc_noise, chain.amplifier_noise, chain.gain, chain.bandwidth, chain.full_scale
        )
        found["amplifier_snr_loss"] = loss, "dB", "with noise referred to a span of 2.5 V"
    if chain.jitter:
        snr = electronics.jitter_snr(chain.need("signal_hz", "jitter"), chain.jitter)
        found["jitter_snr"] = snr, "dB", "the most that the jitter allows"
        found["jitter_bits"] = electronics.effective_bits(snr), "1", "ENOB, from `jitter_snr`"
    if chain.delay:
        error = electronics.delay_error(chain.need("signal_hz", "delay"), chain.delay)
        found["delay_error"] = error, "1", "the peak error, as a fraction of the amplitude"
    if chain.sensitivity and sources:
        drift = math.hypot(*(source.drift for source in sources)) / chain.sensitivity / chain.gain
        found["displacement_error"] = (
            drift,
            "m",
            f"rms after {chain.duration:g} s, from all sources",
        )
    return {
        name: Quantity(value, unit, description=text) for name, (value, unit, text) in found.items()
    }


def _comparison(
    noise: Quantity,
    found: Sequence[ShortedNoise],
    chain: SignalChain,
    predicted: bool,
    ctx: Context,
) -> dict[str, Quantity]:
    derived, names = {"measured_noise": noise}, noise.labels
    relative = np.asarray(noise.u) / noise.value
    if chain.full_scale:
        snr = [electronics.snr_db(chain.full_scale, rms) for rms in noise.value]
        bits = [electronics.effective_bits(ratio) for ratio in snr]
        derived["measured_bits"] = Quantity(
            bits, "1", relative / math.log(2), None, "effective, from noise alone", names
        )
    if predicted:
        # A record holds no noise slower than its own length.
        ratio = noise.value / _shorted_rms(replace(chain, low_hz=0.5 / found[0].duration))
        about = "the rms noises' ratio, over the record's band"
        derived["measured_over_predicted"] = Quantity(
            ratio, "1", ratio * relative, None, about, names
        )
        for name, excess in zip(names, ratio, strict=True):
            if excess > _NOISIER:
                ctx.warn(
                    "excess_noise",
                    f"'{name}' has {excess:.2g} times the predicted noise; look for pick-up in the "
                    "spectrum, and for a part that the budget lacks",
                )
    return derived


def _table(chain: SignalChain, sources: Sequence[BudgetEntry]) -> Table:
    rms, drift = np.array([(source.rms, source.drift) for source in sources]).T
    columns = {"source": Quantity([source.name for source in sources]), "rms": Quantity(rms, "V")}
    if chain.sensitivity:
        volts = chain.sensitivity * chain.gain
        columns["acceleration"] = Quantity(rms / volts, "m/s^2")
        columns["displacement"] = Quantity(drift / volts, "m")
    return Table(columns, f"Each source's rms error; displacement is after {chain.duration:g} s")


def _bar_plot(sources: Sequence[BudgetEntry]) -> Plot:
    return Plot(
        "Sources of error",
        Axis("source"),
        Axis("rms error at the converter", "V", log=True),
        [Series([s.name for s in sources], [s.rms for s in sources], kind="bars")],
        "Errors add as squares, so only the tallest bars matter here. Slow errors, however small, "
        "dominate the displacement: see the table.",
    )


def _verdict(sources: Sequence[BudgetEntry], derived: dict[str, Quantity]) -> str:
    said = []
    if sources:
        largest, slowest = max(sources, key=lambda s: s.rms), max(sources, key=lambda s: s.drift)
        said.append(f"The largest source is {largest.name}, and after integration {slowest.name}.")
    if "measured_over_predicted" in derived:
        ratio = derived["measured_over_predicted"].value.max()
        said.append(f"The shorted input has {ratio:.2f} times the predicted noise.")
    elif "measured_noise" in derived:
        said.append("No noise of the parts was stated, so there is no prediction to compare with.")
    return " ".join(said)


def _spectrum_plot(found: Sequence[ShortedNoise], chain: SignalChain, predicted: bool) -> Plot:
    """Plot the measured densities beside the prediction."""
    series = [Series(*channel.curve, channel.name) for channel in found]
    if predicted:
        ends = found[0].curve[0][[0, -1]] if found else (chain.low_hz, chain.bandwidth)
        frequency = np.geomspace(ends[0], ends[1], 100)
        series.append(Series(frequency, chain.density(frequency), "predicted", "dashed"))
    return Plot(
        "Noise with the input shorted",
        Axis("frequency", "Hz", log=True),
        Axis("one-sided amplitude density", "V/Hz^0.5", log=True),
        series,
        "A record above the dashed prediction holds noise that the budget lacks. Spikes are "
        "pick-up, and a rise steeper than the prediction's at the left is thermal drift.",
    )
