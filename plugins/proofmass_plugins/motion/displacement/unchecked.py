"""What no rest checks: the path before the first rest, after the last, and once the sensor turns.

Between two rests, the speed that returns to zero shows that the sensor kept its attitude.
Elsewhere a tilt reads as an acceleration across gravity.
"""

from dataclasses import dataclass

import numpy as np

from proofmass import Context, Recording, units
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.motion.displacement.fit import Track
from proofmass_plugins.motion.displacement.rests import shows_tilt
from proofmass_plugins.motion.numbered_rests import Rests
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.paged import pages

_TURNED_DEG = 5.0  # such a tilt adds 0.85 m/s² across gravity
_TURN_STARTS = 0.1  # of that angle
_ENDING = 0.5  # the seconds at the end of a record that show whether it is steady
_STEADY_RATIO = 2  # a steady ending scatters at most this many times as much as the first rest
_BLOCK = 0.25  # seconds, over which vibration averages out
_NOISE_STDS = 5.0  # a displacement within this many standard deviations may be noise
_DRIFT = 0.005  # m/s²: how far the bias may move unnoticed, which equals a tilt of 0.03°
_ACROSS = 0.05  # of a displacement: the most that cross-axis terms put across its direction
_UPRIGHT = 0.9  # g: channels that read this much at rest hold the vertical


@dataclass(frozen=True)
class Excursion:
    """A motion that leads away from a rest and reaches no other. Times count from that rest.

    Attributes
    ----------
    level, departure
        The reading in the rest, and the readings minus that, in m/s².
    noise
        The displacement at each time that noise and drift could explain, in metres.
    """

    time: Array
    level: Array
    departure: Array
    noise: Array

    @classmethod
    def of(cls, time: Array, values: Array, rest: Array, white: float) -> "Excursion":
        """Take the readings from the edge of a rest outward, with the readings in that rest."""
        since, level = np.abs(time - time[0]), rest.mean(axis=0)
        known_for = len(rest) * since[-1] / (len(since) - 1)
        std = white * np.sqrt(since**3 / 3 + since**4 / (4 * known_for))
        return cls(since, level, values - level, _NOISE_STDS * std + _DRIFT * since**2 / 2)

    def blocks(self) -> Array:
        """Give the mean departure in each block of time."""
        count = max(int(self.time[-1] / _BLOCK), 1)
        starts = np.arange(count) * len(self.time) // count
        return np.add.reduceat(self.departure, starts) / np.diff([*starts, len(self.time)])[:, None]

    def tilts(self) -> bool:
        """Say whether gravity is seen to change its direction."""
        return bool(shows_tilt(self.level + self.blocks(), self.level).any())

    def may_tilt(self, top_speed: float) -> bool:
        """Say whether a tilt could explain the readings, given the top speed between rests."""
        steps = np.diff(self.time, prepend=0)[:, None]
        velocity = np.cumsum(self.departure * steps, axis=0)
        position, gravity = np.cumsum(velocity * steps, axis=0), np.linalg.norm(self.level)
        up = self.level / gravity if gravity > _UPRIGHT * STANDARD_GRAVITY else 0 * self.level
        if self._keeps_to(position, up):
            # A tilt toward an axis that is not recorded only lowers the reading.
            sinks = -position[-1] @ up > self.noise[-1] and -velocity[-1] @ up > top_speed
            return len(up) < 3 and bool(sinks)
        if len(up) < 3 or not up.any():
            return True
        blocks = self.blocks()
        largest = blocks[np.linalg.norm(blocks, axis=1).argmax()]
        # Under a tilt the force keeps its size. Under an acceleration across gravity it grows.
        growth = np.sum(np.cross(largest, up) ** 2) / (2 * gravity)
        grows = abs(np.linalg.norm(self.level + largest) - gravity) > max(growth / 2, _DRIFT)
        return not (grows and self._keeps_to(position, largest / np.linalg.norm(largest)))

    def _keeps_to(self, position: Array, direction: Array) -> bool:
        along = position @ direction
        across = np.linalg.norm(position - np.outer(along, direction), axis=1)
        allowed = self.noise + _ACROSS * np.maximum.accumulate(np.abs(along))
        late = self.time >= min(_BLOCK, self.time[-1])  # before that, vibration is all there is
        return bool(np.all(across[late] <= allowed[late]))


@dataclass(frozen=True)
class Checks:
    """The record and its rests, with the noise density and the converter's step over all axes."""

    time: Array
    values: Array
    rests: Rests
    white: float
    step: float

    def origin(self, ctx: Context) -> int:
        """Give the sample at which the path is zero: the first, unless a tilt may follow it."""
        if not len(self.rests.spans) or not (start := int(self.rests.spans[0, 0])):
            return 0
        rest = self.values[slice(*self.rests.spans[0])]
        lead = Excursion.of(self.time[start::-1], self.values[start::-1], rest, self.white)
        if not (lead.tilts() or lead.may_tilt(0.0)):
            return 0
        ctx.warn(
            "starts_later",
            f"the sensor moves before its first rest and may have tilted, as when it is handled, "
            f"so the path counts from that rest, at {self._seconds(start)}, and has no band "
            "before it; start the record at rest",
        )
        return start

    def first_turned(self, recording: Recording, tilted: int | None, ctx: Context) -> int | None:
        """Give the sample from which the sensor may have turned, if it is seen to turn.

        ``tilted`` is the first sample of a steady stretch in another attitude.
        """
        spans, how = self.rests.spans, "the sensor seems to rest in more than one attitude"
        if turn := _turn_by_gyroscope(recording, self.time[spans[0, 0] if len(spans) else 0]):
            tilted = min(int(np.searchsorted(self.time, turn[1])), tilted or len(self.time))
            how = f"by its gyroscope the sensor rotates through {turn[0]:.0f}°"
        elif tilted is None and (tail := self._tail()) and tail.tilts():
            tilted, how = len(self.time), "the sensor tilts after its last rest, as if picked up"
        if tilted is None:
            return None
        first = int(np.minimum(spans[spans[:, 0] < tilted, 1], tilted).max(initial=0))
        first = min(first, len(self.time) - 1)
        ctx.warn(
            "turned",
            f"{how}, so gravity is mistaken for acceleration; from {self._seconds(first)} on the "
            "path is wrong and has no band. With a gyroscope, use the recipe strapdown",
        )
        return first

    def widen_open_end(self, track: Track, stated: bool, ctx: Context) -> None:
        """Widen the band by all the motion after the last rest, if that may be a tilt."""
        if not (tail := self._tail()):
            return
        last, u = self.rests.spans[-1, 1] - 1, track.u
        sizes = np.linalg.norm(track.value[last:] - track.value[last], axis=2)
        checked = track.value[self.rests.spans[0, 0] : last + 1, 1]
        speeds = (checked[rows] for rows in pages(len(checked)))
        if self._ends_steady() and sizes[-1, 0] > tail.noise[-1]:
            ctx.warn(
                "ends_moving",
                "the record ends steady, but by the integration the sensor has not stopped; it "
                "may have rotated, exceeded its range or started in motion, so the band is widened",
            )
            if not stated and not any(np.abs(part).max() > sizes[-1, 1] / 2 for part in speeds):
                # No move lies between rests, so it may be the first rest that is the glide.
                for rows in pages(len(u)):
                    growth = np.vander(self.time[rows] - self.time[0], 2)[:, :, None]
                    u[rows] = np.hypot(u[rows], sizes[-1, 1] * growth)
        elif tail.may_tilt(max(float(np.linalg.norm(part, axis=1).max()) for part in speeds)):
            ctx.warn(
                "no_final_rest",
                f"the sensor moves after its last rest, at {self._seconds(last)}, and may have "
                "tilted, as when it is handled, so the band from there on is widened by all that "
                "motion; end the record at rest",
            )
        else:
            return
        u[last:] = np.hypot(u[last:], np.maximum.accumulate(sizes)[:, :, None])

    def _tail(self) -> Excursion | None:
        spans = self.rests.spans
        if not len(spans) or (last := spans[-1, 1] - 1) == len(self.time) - 1:
            return None
        rest = self.values[slice(*spans[-1])]
        return Excursion.of(self.time[last:], self.values[last:], rest, self.white)

    def _ends_steady(self) -> bool:
        if self.time[-1] - self.rests.zero - self.rests.sections[-1].stop_s <= _ENDING:
            return False
        ending = self.values[self.time > self.time[-1] - _ENDING]
        first = self.values[slice(*self.rests.spans[0])]
        scatter, at_rest = (np.linalg.norm(part.std(axis=0)) for part in (ending, first))
        return bool(scatter <= _STEADY_RATIO * max(float(at_rest), self.step / 2) + 1e-9)

    def _seconds(self, sample: int) -> str:
        return f"{self.time[sample] - self.rests.zero:.4g} s"


def _turn_by_gyroscope(recording: Recording, since: float) -> tuple[float, float] | None:
    """Give the degrees through which a gyroscope turns after a time, and when it starts to."""
    turns = []
    for channel in recording.channels:
        if units.compatible(channel.unit, "rad/s"):
            later = recording.time() >= since
            time = recording.time()[later]
            rate = units.convert(recording[channel.name][later], channel.unit, "deg/s")
            angle = np.nancumsum(rate - np.nanmedian(rate)) * np.ptp(time) / len(rate)
            if np.ptp(angle) > _TURNED_DEG:
                start = np.argmax(np.abs(angle) > _TURN_STARTS * _TURNED_DEG)
                turns.append((np.ptp(angle), time[start]))
    return (max(size for size, _ in turns), min(at for _, at in turns)) if turns else None
