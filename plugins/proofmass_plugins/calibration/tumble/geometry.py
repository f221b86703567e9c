"""Where gravity points in each position of a tumble."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from proofmass import Axis, Context, DataError, Plot, Quantity, Series, Table
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.history import History

_PENDULOUS = ("p", "pa", "pendulous", "principal", "principle", "y")
_OUTPUT = ("o", "oa", "output", "z")
# The directions that point up at 0° and at 90°, along the input, pendulous and output axes.
_UP = {"output": [[-1, 0, 0], [0, -1, 0]], "pendulous": [[-1, 0, 0], [0, 0, 1]]}
_WORST_RESIDUAL = 0.1  # of the amplitude: far more than any nonlinearity, so the angles are wrong
_VERTICAL_COSINE = 0.95  # an axis within 18° of vertical cannot be mistaken for another
_FEWEST_FOR_DRIFT = 6  # positions: a fourth term, for temperature, then leaves two residuals


@dataclass(frozen=True)
class Tumble:
    """Mean readings, shape (n, axes), and the specific force in each position, shape (n, 3).

    ``force_by_angle`` is the derivative of ``force`` by the angle in radians, and ``about``
    names each position's mounting. ``sections`` holds the columns of their numbers and times, and
    ``history`` says when each was read.
    """

    channels: list[str]
    unit: str | None
    angle_deg: Array
    about: NDArray[np.str_]
    reading: Array
    u: Array
    force: Array
    force_by_angle: Array
    history: History
    sections: dict[str, Quantity] = field(default_factory=dict)

    def describe(self, at: int) -> str:
        """Name a position for a message, by the number and times that the tables give it."""
        own = {name: column.value[at] for name, column in self.sections.items()}
        details = f"{self.angle_deg[at]:g}° about {self.about[at]}"
        if np.isfinite(own.get("start", np.nan)):
            details += f", {own['start']:.6g} to {own['stop']:.6g} s"
        return f"position {own.get('section', at + 1):g} ({details})"

    @property
    def mountings(self) -> list[str]:
        """The mountings' names, in their order."""
        return list(dict.fromkeys(self.about.tolist()))

    @property
    def mounting_index(self) -> list[int]:
        """Each position's index into `mountings`."""
        return list(map(self.mountings.index, self.about))

    @property
    def planes(self) -> int:
        """The number of different rotation axes."""
        return len(set(np.abs(np.cross(self.force, self.force_by_angle)).argmax(axis=1)))


def unpack(table: Table, gravity: float, ctx: Context) -> Tumble:
    """Read the table of `tumble_poses`, and check that the readings follow the angles."""
    if not all(name in table for name in ("angle", "about", "reading")):
        raise DataError(
            "this table does not describe a tumble", "put a `tumble_poses` step before it"
        )
    reading, angle = table["reading"], table["angle"].value
    assert not isinstance(reading.unit, tuple)
    u = np.zeros(reading.value.shape) if reading.u is None else np.nan_to_num(reading.u)
    zeros = np.zeros((len(angle), 3))
    tumble = Tumble(
        list(table.metadata["channels"]),
        reading.unit,
        angle,
        table["about"].value,
        reading.value,
        u,
        zeros,
        zeros,
        History.of_table(table, reading.value.shape[1]),
        {name: table[name] for name in ("section", "start", "stop") if name in table},
    )
    # Temperature moves the offset, which must not be blamed on the angles.
    temperature = table["temperature"].value if "temperature" in table else 0 * angle
    harmonics = {name: _first_harmonic(tumble, name, temperature) for name in tumble.mountings}
    if len(tumble.channels) == 3:
        ups = {name: _recognised(harmonic, name) for name, harmonic in harmonics.items()}
        if (whole := _oriented(tumble, ups, gravity)).planes > 1:
            return whole
        tumble = _input_channel(tumble, harmonics[tumble.mountings[0]], ctx)
    tumble = replace(tumble, about=_axis_names(tumble))
    return _oriented(tumble, {name: np.array(_UP[name]) for name in tumble.mountings}, gravity)


def _cos_sin(angle_deg: Array) -> Array:
    """Give cosine and sine, shape (n, 2), exactly zero at the quarter turns."""
    radians = np.radians(angle_deg)
    nonzero = np.column_stack([angle_deg % 180 != 90, angle_deg % 180 != 0])
    return np.column_stack([np.cos(radians), np.sin(radians)]).round(15) * nonzero


def _oriented(tumble: Tumble, ups: dict[str, Array], gravity: float) -> Tumble:
    axes = gravity * np.array([ups[name] for name in tumble.about])
    force, force_by_angle = (
        np.einsum("nk,nkj->nj", _cos_sin(tumble.angle_deg + turn), axes) for turn in (0, 90)
    )
    return replace(tumble, force=force, force_by_angle=force_by_angle)


def _first_harmonic(tumble: Tumble, mounting: str, temperature: Array) -> Array:
    """Give the readings' cosine and sine parts, shape (2, axes), or refuse them."""
    rows = tumble.about == mounting
    angle, reading = tumble.angle_deg[rows], tumble.reading[rows]
    if len(np.unique(angle % 360)) < 2:
        raise DataError(
            f"the tumble about '{mounting}' has one angle only",
            "a tumble needs four or more, around the turn",
        )
    design = np.column_stack(
        [_cos_sin(angle), np.ones(len(angle)), temperature[rows] - temperature[rows].mean()]
    )
    design = design[:, : 4 if len(angle) >= _FEWEST_FOR_DRIFT else 3]
    parts = np.linalg.lstsq(design, reading - reading.mean(axis=0), rcond=1e-9)[0]
    residuals = reading - reading.mean(axis=0) - design @ parts
    dof, amplitude = max(len(angle) - design.shape[1], 1), np.linalg.norm(parts[:2])
    if np.sqrt((residuals**2).sum() / dof) >= _WORST_RESIDUAL * amplitude * (1 - 1e-9):
        series = [
            Series(angle, column, name, "points")
            for name, column in zip(tumble.channels, reading.T, strict=True)
        ]
        caption = "The readings should lie on a cosine with a period of 360°."
        raise DataError(
            "the readings do not follow the cosine of the angle",
            "check `channels`, the order of the angles and whether they are degrees or radians "
            "(`angle_unit`), that the sensor is not moving, and that `about` tells tumbles apart",
            plots=[
                Plot(
                    "Readings", Axis("angle", "deg"), Axis("reading", tumble.unit), series, caption
                )
            ],
        )
    return parts[:2]


def _recognised(harmonic: Array, mounting: str) -> Array:
    """Give the sensor's axes that point up at 0° and at 90°."""
    nearest = np.abs(harmonic).argmax(axis=1)
    along = harmonic[[0, 1], nearest]
    if nearest[0] == nearest[1] or np.any(
        np.abs(along) <= _VERTICAL_COSINE * np.linalg.norm(harmonic, axis=1)
    ):
        raise DataError(
            f"in the tumble '{mounting}', no axis of the sensor is vertical at 0° and at 90°",
            "mount it square to the stage, or name one channel with --set channels=...",
        )
    return np.eye(3)[nearest] * np.sign(along)[:, None]


def _input_channel(tumble: Tumble, harmonic: Array, ctx: Context) -> Tumble:
    at, history = [int(np.abs(harmonic[0]).argmax())], tumble.history
    ctx.warn(
        "one_channel",
        f"a tumble about one axis cannot calibrate three, so only '{tumble.channels[at[0]]}', "
        "which is vertical at 0°, was fitted; for all three, tumble about x, y and z",
    )
    return replace(
        tumble,
        channels=[tumble.channels[at[0]]],
        reading=tumble.reading[:, at],
        u=tumble.u[:, at],
        history=replace(history, change=history.change[:, at], change_u=history.change_u[:, at]),
        about=np.full(len(tumble.about), "output"),
    )


def _axis_names(tumble: Tumble) -> NDArray[np.str_]:
    """Of two mountings with other names, the first is taken as that about the output axis."""
    known = dict.fromkeys(_OUTPUT, "output") | dict.fromkeys(_PENDULOUS, "pendulous")
    names = {name: known.get(name.lower()) for name in tumble.mountings}
    if None in names.values():
        if len(names) > 2:
            raise DataError(
                f"one channel can be tumbled about two axes, but `about` has {len(names)} values",
                "call them `output` and `pendulous`",
            )
        names = dict(zip(names, _UP, strict=False))
    return np.array([names[name] for name in tumble.about])
