"""The options of every step that opens a dataset's files."""

from dataclasses import dataclass
from typing import Any, Literal

from proofmass import Context, NonNegative, OptionGroup, Positive, Unit, UsageError, units


@dataclass(frozen=True, kw_only=True)
class Reading(OptionGroup):
    """How to read files, and what they do not say themselves.

    Parameters
    ----------
    channels
        The sensor's channels, by name or by column position from 1.
    gyro_channels
        The gyroscope's channels, when there are two sensors.
    reference
        The channels that hold the reference quantity.
    keep
        Further channels that later steps need, such as a label or a temperature.
    rate
        The sample rate in Hz, for files that do not state it.
    unit, gyro_unit, reference_unit
        The unit of those channels, for files that do not state it.
    format
        The file format, if it cannot be detected from the content.
    time
        The column that holds the time, by name or position, or `none` to use no timestamps.
    time_unit
        The unit of the time column, such as `s` or `ms`.
    date_order
        The order of day, month and year in a date such as 01/02/2024.
    delimiter
        Column delimiter of a text file: `tab`, `comma`, `semicolon`, `space` or any one character.
    decimal
        The decimal mark of a text file.
    encoding
        The encoding of a text file that has no byte-order mark, such as `cp1251`.
    names
        A name for each column of a text file or matrix, as `x` or `x (V)`, in place of its own.
    group
        The group to read from a TDMS or HDF5 file, or the struct from a MATLAB file.
    during
        The start and stop of the stretch to use, in seconds from each file's first sample.
    resample_hz
        Put the samples on an even grid of this rate, with an anti-aliasing filter if it is lower.
    band_hz
        Filter sensor and reference alike to this band, with zero phase: `[0.3, 3]`. A low edge of
        0 keeps the mean, and so gravity.
    """

    shared = True
    channels: list[str] | None = None
    gyro_channels: list[str] | None = None
    reference: list[str] | None = None
    keep: list[str | None] | None = None
    rate: Positive | None = None
    unit: Unit | None = None
    gyro_unit: Unit | None = None
    reference_unit: Unit | None = None
    format: str | None = None
    time: str | None = None
    time_unit: Unit | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    delimiter: str | None = None
    decimal: Literal["point", "comma", ".", ","] | None = None
    encoding: str | None = None
    names: list[str] | None = None
    group: str | None = None
    during: tuple[float, float] | None = None
    resample_hz: Positive | None = None
    band_hz: tuple[NonNegative, Positive] | None = None

    def __post_init__(self) -> None:
        if self.time_unit and not units.compatible(self.time_unit, "s"):
            raise UsageError(
                f"{self.time_unit} is not a unit of time", "give one such as s, ms, us or min"
            )

    def for_format(self) -> dict[str, Any]:
        """Give the options that a file format's reader takes."""
        keys = (
            "rate",
            "time",
            "time_unit",
            "date_order",
            "delimiter",
            "encoding",
            "names",
            "group",
        )
        decimal = {"point": ".", "comma": ","}.get(self.decimal or "", self.decimal)
        return {**{key: getattr(self, key) for key in keys}, "decimal": decimal}


def set_to(option: str, value: str, ctx: Context) -> str:
    """Show how to give an option a value, for a message: ``--set time=none``."""
    return ctx.setting(option).replace("...", value)
