"""A simulated lab whose sensors and loggers have the flaws of real ones."""

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np

from proofmass import Recording, UsageError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.simulation import flaws as flawed
from proofmass_plugins.toolkit.simulation.sensor import Sensor

Columns = Mapping[str, tuple[Array, str | None]]
_MOST_DITHER = 0.15  # of a converter step: the noise of a sample, where `rounding` is on
_CUT_OFF_RATIO = 4.0  # nobody sets a sensor's filter nearer than this to the motion that it records


class FlawedLab:
    """Simulates one experiment, with some of the flaws that real sensors and loggers have.

    The lab keeps one clock, so that a sensor goes on drifting from one recording to the next.

    Parameters
    ----------
    rng
        The source of all that is random.
    flaws
        Names from ``FlawedLab.FLAWS``, or a mapping from those to a multiple of the usual size.
    duration
        About how long the whole experiment takes, in seconds, pauses included. The slow flaws
        run their course in that time.
    motion_hz
        The highest frequency that the experiment needs. ``low_pass`` cuts off at four times that,
        or at 2 Hz if that is more.

    Attributes
    ----------
    lead
        The seconds of ``handling`` that are added before each recording, and after it.
    """

    FLAWS = flawed.FLAWS

    def __init__(
        self,
        rng: np.random.Generator,
        flaws: Iterable[str] | Mapping[str, float] = (),
        *,
        duration: float,
        motion_hz: float = 0.0,
    ) -> None:
        given = dict(flaws) if isinstance(flaws, Mapping) else dict.fromkeys(flaws, 1.0)
        if unknown := sorted(set(given) - set(self.FLAWS)):
            raise UsageError(
                f"the lab has no flaw '{unknown[0]}'", f"choose from {', '.join(self.FLAWS)}"
            )
        self._rng, self._duration = rng, duration
        self._on = dict.fromkeys(self.FLAWS, 0.0) | given
        self._cut_off_hz = max(flawed.LOWEST_CUT_OFF_HZ, _CUT_OFF_RATIO * motion_hz)
        self._skew = self._on["skew"] * flawed.SKEW * rng.choice([-1, 1])
        self._now = 0.0
        self.lead = flawed.HANDLING_S if self._on["handling"] else 0.0

    def sensor(
        self,
        kind: Literal["accelerometer", "gyroscope"] = "accelerometer",
        axes: int = 3,
        *,
        calibrated: bool = False,
        white_noise: float | None = None,
    ) -> "LabSensor":
        """Draw a sensor, to pass to `record`.

        Parameters
        ----------
        kind, axes
            Its channels are ``ax``, ``ay`` and ``az``, or ``gx`` and so on, as far as it has axes.
        calibrated
            Whether it reads in m/s² or rad/s, true but for the flaws. Otherwise it reads in volts,
            with errors of 2 % in scale and 1° in alignment.
        white_noise
            The two-sided density in m/s² or rad/s per √Hz. By default 100 µg or 0.007 °/s.

        Returns
        -------
        object
            Its method ``truth()`` gives ``A``, ``offset``, ``sensitivity`` and ``misalignment``, as
            means over the experiment so far.
        """
        sizes = flawed.SIZES[kind]
        ideal = Sensor(np.eye(axes), np.zeros(axes))
        part = ideal if calibrated else Sensor.random(self._rng, axes, sizes.volts)
        density = sizes.white_noise if white_noise is None else white_noise
        return LabSensor(self, part, sizes, sizes.unit if calibrated else "V", density)

    def record(
        self,
        rate: float,
        inputs: Mapping["LabSensor", Array],
        references: Columns | None = None,
        *,
        pause: float = 0.0,
    ) -> Recording:
        """Log sensors, and move the lab's clock on.

        Parameters
        ----------
        rate
            The sample rate in Hz.
        inputs
            By sensor, what it feels at each sample, in SI units, shape (samples, axes).
        references
            Further channels of the same logger: by name, the values and their unit. The
            sensors' flaws do not reach them.
        pause
            The seconds that pass before this recording, unless it is the first.

        Returns
        -------
        Recording
            Its times start at 0. Write it as CSV if the stamps are flawed.
        """
        start = self._now + (pause if self._now else 0)
        samples = len(next(iter(inputs.values())))
        # Handling is no part of the experiment's course, so that it leaves the drift as it is.
        time = start + self._padded(np.arange(float(samples)), rate) / rate
        self._now = start + samples / rate
        if self._now > flawed.DRIFT_SPAN * self._duration:
            raise UsageError(
                f"the experiment has run for {self._now:g} s, not {self._duration:g} s",
                "give the lab a longer `duration`",
            )
        columns = {name: (self._padded(v, rate), u) for name, (v, u) in (references or {}).items()}
        read = {
            name: (column, sensor.unit)
            for sensor, felt in inputs.items()
            for name, column in zip(
                sensor.names, sensor.read(self._padded(felt, rate), time, rate).T, strict=True
            )
        }
        return self._logged(read | columns, rate, self._skew)

    def record_apart(self, rate: float, references: Columns) -> Recording:
        """Log references on a second logger. Its clock is true, but its stamps have the flaws.

        Parameters
        ----------
        rate, references
            As for `record`.
        """
        columns = {name: (self._padded(v, rate), unit) for name, (v, unit) in references.items()}
        return self._logged(columns, rate, 0.0)

    def _padded(self, values: Array, rate: float) -> Array:
        lead = round(self.lead * rate)
        return np.pad(values, [(lead, lead)] + [(0, 0)] * (np.ndim(values) - 1), mode="edge")

    def _logged(self, columns: Columns, rate: float, skew: float) -> Recording:
        samples = len(next(iter(columns.values()))[0])
        rows, stamps = flawed.logged_rows(self._on, samples, rate, self._rng)
        even = len(rows) == samples and not self._on["jitter"]
        return Recording.from_arrays(
            {name: values[rows] for name, (values, _) in columns.items()},
            {name: unit for name, (_, unit) in columns.items()},
            rate=rate / (1 + skew),
            time=None if even else stamps * (1 + skew),
        )


class LabSensor:
    """One sensor of a `FlawedLab`."""

    def __init__(
        self, lab: FlawedLab, part: Sensor, sizes: flawed.Sizes, unit: str, white_noise: float
    ) -> None:
        axes, rng = len(part.offset), lab._rng
        self._lab, self._part, self._sizes = lab, part, sizes
        self.unit, self.white_noise = unit, white_noise
        self.names = [sizes.prefix + axis for axis in "xyz"[:axes]]
        self._time, self._bias, self._scale = flawed.slow_errors(
            lab._on, sizes, axes, lab._duration, rng
        )
        self._orders = lab._on["nonlinearity"] * rng.standard_normal((2, axes)) * [[1e-3], [5e-4]]
        self._dither, self._code_zero = rng.uniform(0, _MOST_DITHER), rng.random(axes)

    def truth(self) -> dict[str, Array]:
        """Give what a calibration should find, as means over the experiment so far."""
        so_far = self._time <= self._lab._now
        bias, scale = self._bias[so_far].mean(axis=0), self._scale[so_far].mean(axis=0)
        matrix, offset = self._part.A, self._part.offset
        mean = Sensor(matrix / (1 + scale[:, None]), offset + np.linalg.solve(matrix, bias))
        return mean.truth(self._sizes.unit)

    def static_response(self, inputs: Array) -> Array:
        """Give what the nonlinearity makes of inputs of shape (samples, axes), in SI units."""
        share = inputs / self._sizes.span
        return inputs * (1 + self._orders[0] * share + self._orders[1] * share**2)

    def read(self, inputs: Array, time: Array, rate: float) -> Array:
        """Give the raw readings for inputs of shape (samples, axes) at the lab's times."""
        on, rng, sizes = self._lab._on, self._lab._rng, self._sizes
        felt = self._mounted(inputs, rate)
        bias, scale = (
            np.column_stack([np.interp(time, self._time, column) for column in slow.T])
            for slow in (self._bias, self._scale)
        )
        sensed = self.static_response(felt) + felt * scale + bias
        lsb = on["rounding"] * sizes.lsb
        std = self._dither * lsb if lsb else self.white_noise * np.sqrt(rate)
        noise = std * rng.standard_normal(felt.shape)
        if on["low_pass"]:
            sensed = flawed.low_passed(sensed, noise, self._lab._cut_off_hz / on["low_pass"], rate)
        else:
            sensed += noise
        if on["hum"]:
            sensed += (
                on["hum"]
                * sizes.hum
                * flawed.hum(np.arange(len(time)) / rate, len(self.names), rng)
            )
        per_unit = sizes.volts if self.unit == "V" else 1.0
        raw = np.linalg.solve(self._part.A, sensed.T).T + self._part.offset
        if on["spikes"]:
            raw += on["spikes"] * sizes.spike * per_unit * flawed.spikes(raw.shape, rng)
        if lsb:
            step = lsb * per_unit
            raw = (np.round(raw / step - self._code_zero) + self._code_zero) * step
        return raw

    def _mounted(self, inputs: Array, rate: float) -> Array:
        """Give what reaches the sensor, from the hand that holds it and through its bracket."""
        on, rng, shake = self._lab._on, self._lab._rng, self._sizes.shake
        felt, axes = np.array(inputs, dtype=float), len(self.names)
        if lead := round(self._lab.lead * rate):
            felt[:lead] += on["handling"] * shake * flawed.handling(lead, axes, rate, rng)
            felt[-lead:] += on["handling"] * shake * flawed.handling(lead, axes, rate, rng)[::-1]
        if on["ringing"]:
            knock = on["ringing"] * shake * rng.standard_normal(axes)
            felt = flawed.through_bracket(felt, knock, rate)
        return felt
