"""The options of every step that opens a dataset's files."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, ValidationError

from proofmass import Context, NonNegative, OptionGroup, Positive, Unit, UsageError, units
from proofmass_plugins.toolkit.sections.stated import Stretches

_AS_WRITTEN = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)


def _checked(files: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """Convert each pattern's options by the types that they have as settings."""
    types = {
        field.name: get_type_hints(group, include_extras=True)[field.name]
        for group in (Reading, Stretches)
        for field in fields(group)
        if field.name != "files"
    }
    for pattern, options in files.items():
        for key in (key for key in options if key not in types):
            near = get_close_matches(key.casefold(), types, n=1)
            remedy = f"did you mean '{near[0]}'?" if near else f"choose from {', '.join(types)}"
            raise ValueError(f"'{key}' under '{pattern}' is no reading option; {remedy}")
    return {
        pattern: {
            key: _converted(value, types[key], f"`{key}` under '{pattern}'")
            for key, value in options.items()
        }
        for pattern, options in files.items()
    }


def _converted(value: Any, annotation: Any, where: str) -> Any:
    adapter, faults = TypeAdapter(annotation, config=_AS_WRITTEN), []
    for form in (value, [value]):  # one item may stand for a list
        try:
            return adapter.validate_python(form)
        except ValidationError as error:
            faults += error.errors()
    fault = next((fault for fault in faults if fault["type"] != "list_type"), faults[0])
    why = fault["msg"].removeprefix("Value error, ").replace("Input", "it")
    raise ValueError(f"{where} cannot be {value!r}: {why}")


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
        The part of a file to read: a TDMS or HDF5 group, a MATLAB struct, a topic, a log message,
        a sheet, or a tag of interleaved rows. It may be a list of them.
    where
        Keep only the rows in which a column has a value, or one of a list: `{sensor_id: 2}`.
    files
        Reading options, `sections` or `exclude` for the files whose names match a pattern:
        `{"ref*": {time: 1, reference: 2}}`.
    signed_bits
        Read the sensors' unsigned integers as signed ones of this many bits, such as 16.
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
    group: str | list[str] | None = None
    where: dict[str, str | list[str]] | None = None
    files: Annotated[dict[str, dict[str, Any]], AfterValidator(_checked)] | None = None
    signed_bits: Annotated[int, Field(ge=2, le=53)] | None = None
    during: tuple[float, float] | None = None
    resample_hz: Positive | None = None
    band_hz: tuple[NonNegative, Positive] | None = None

    def __post_init__(self) -> None:
        if self.time_unit and not units.compatible(self.time_unit, "s"):
            raise UsageError(
                f"{self.time_unit} is not a unit of time", "give one such as s, ms, us or min"
            )

    @property
    def groups(self) -> list[str]:
        """The groups to read, or none for all."""
        return [self.group] if isinstance(self.group, str) else self.group or []

    def for_format(self) -> dict[str, Any]:
        """Give the options that a file format's reader takes, but for ``group``."""
        keys = (
            "rate",
            "time",
            "time_unit",
            "date_order",
            "delimiter",
            "encoding",
            "names",
        )
        decimal = {"point": ".", "comma": ","}.get(self.decimal or "", self.decimal)
        return {**{key: getattr(self, key) for key in keys}, "decimal": decimal}


def set_to(option: str, value: str, ctx: Context) -> str:
    """Show how to give an option a value, for a message: ``--set time=none``."""
    return ctx.setting(option).replace("...", value)
