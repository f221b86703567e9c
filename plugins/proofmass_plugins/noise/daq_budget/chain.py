"""A signal chain as its datasheets describe it, and the error that each part adds."""

import math
from dataclasses import dataclass

import numpy as np

from proofmass import UsageError
from proofmass_plugins.noise.daq_budget import electronics
from proofmass_plugins.toolkit.arrays import Array


@dataclass(frozen=True)
class BudgetEntry:
    """One error, in volts at the converter.

    ``drift`` is its double integral in V s². ``density`` is one-sided, of white noise or, if it
    has a ``corner``, of 1/f noise there. ``shorted`` sources remain without a signal.
    """

    name: str
    rms: float
    drift: float
    density: float = 0.0
    corner: float = 0.0
    shorted: bool = True


@dataclass(frozen=True)
class SignalChain:
    """The options of the step ``daq_budget``, where they are described."""

    rate: float | None
    bandwidth_hz: float | None
    low_hz: float
    full_scale: float | None
    bits: float | None
    adc_noise: float | None
    amplifier_noise: float | None
    corner_hz: float | None
    gain: float
    resistance: float | None
    temperature: float
    jitter: float | None
    delay: float | None
    signal_hz: float | None
    amplitude: float | None
    sensitivity: float | None
    bias: float | None
    duration: float

    def need(self, name: str, by: str) -> float:
        """Give an option's value, or say which other option needs it."""
        if (value := getattr(self, name)) is None:
            raise UsageError(f"`{by}` needs `{name}` too", f"state it with --set {name}=...")
        return value

    @property
    def bandwidth(self) -> float:
        """The upper end of the noise band in Hz."""
        if not (high := self.bandwidth_hz or (self.rate or 0) / 2):
            raise UsageError("the noise band is unknown", "state `rate` or `bandwidth_hz`")
        if high <= self.low_hz:
            raise UsageError(
                f"the band from {self.low_hz:g} to {high:g} Hz is empty", "lower `low_hz`"
            )
        return high

    def sources(self) -> list[BudgetEntry]:
        """List the errors of all parts that are described."""
        return [*self._converter(), *self._front_end(), *self._timing(), *self._offset()]

    def density(self, frequency: Array) -> Array:
        """Give the one-sided amplitude density with the input shorted."""
        shorted = [source for source in self.sources() if source.shorted]
        parts = (s.density**2 * (s.corner / frequency if s.corner else 1) for s in shorted)
        return np.sqrt(sum(parts, 0 * frequency))

    def _white(self, name: str, rms: float, band: float, shorted: bool = True) -> BudgetEntry:
        density = rms / math.sqrt(band)
        drift = electronics.white_displacement(density, self.duration)
        return BudgetEntry(name, rms, drift, density, shorted=shorted)

    def _sampled(self) -> float:
        return self.rate / 2 if self.rate else self.bandwidth

    def _converter(self) -> list[BudgetEntry]:
        if self.adc_noise:  # a datasheet's figure includes the quantisation
            return [self._white("converter", self.adc_noise, min(self.bandwidth, self._sampled()))]
        if not self.bits:
            return []
        rms = electronics.quantisation_noise(self.need("full_scale", "bits"), self.bits)
        return [self._white("quantisation", rms, self._sampled())]

    def _front_end(self) -> list[BudgetEntry]:
        thermal = electronics.thermal_density(self.resistance or 0, self.temperature + 273.15)
        found = []
        for name, density in (("amplifier", self.amplifier_noise), ("thermal", thermal)):
            if density:
                band = self.bandwidth - self.low_hz
                # Noise above half the sample rate folds down.
                rms = self.gain * density * math.sqrt(band)
                found.append(self._white(name, rms, min(band, self._sampled())))
        if self.corner_hz:
            shape = self.gain * self.need("amplifier_noise", "corner_hz"), self.corner_hz
            rms = electronics.flicker_noise(*shape, self.low_hz, self.bandwidth)
            drift = electronics.flicker_displacement(*shape, self.low_hz, self.duration)
            found.append(BudgetEntry("1/f", rms, drift, *shape))
        return found

    def _timing(self) -> list[BudgetEntry]:
        peak = self.full_scale / 2 if self.full_scale else None
        if self.amplitude:
            peak = self.amplitude * self.need("sensitivity", "amplitude") * self.gain
        found = []
        if self.jitter and peak:
            share = 2 * math.pi * self.need("signal_hz", "jitter") * self.jitter
            found.append(self._white("jitter", share * peak / math.sqrt(2), self._sampled(), False))
        if self.delay and peak:
            frequency = self.need("signal_hz", "delay")
            error = peak * electronics.delay_error(frequency, self.delay) / math.sqrt(2)
            found.append(
                BudgetEntry("delay", error, error / (2 * math.pi * frequency) ** 2, shorted=False)
            )
        return found

    def _offset(self) -> list[BudgetEntry]:
        if not self.bias:
            return []
        volts = self.bias * self.need("sensitivity", "bias") * self.gain
        return [
            BudgetEntry(
                "bias", volts, electronics.bias_displacement(volts, self.duration), shorted=False
            )
        ]
