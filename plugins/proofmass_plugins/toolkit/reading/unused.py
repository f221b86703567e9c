"""Warning of reading options that cannot apply to the files at hand."""

from collections.abc import Callable, Sequence
from dataclasses import fields

from proofmass import Context, Recording
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.reading.options import Reading
from proofmass_plugins.toolkit.reading.per_file import Source
from proofmass_plugins.toolkit.sections.stated import Stretches

# Formats that fix how their numbers are written. Another plugin's may take any option.
_FIXED = {"tdms", "hdf5", "matlab", "npy", "parquet", "lvm", "workbook"}
_FIXED |= {"rosbag", "rosbag2", "mcap", "ulog", "dataflash", "uff"}


def _is_delimited(recording: Recording, _: Reading) -> bool:
    return recording.metadata["format"] not in _FIXED


def _has_decimal_marks(recording: Recording, reading: Reading) -> bool:
    return _is_delimited(recording, reading) or recording.metadata["format"] == "workbook"


def _is_text(recording: Recording, reading: Reading) -> bool:
    return _is_delimited(recording, reading) or recording.metadata["format"] == "lvm"


def _has_time_column(recording: Recording, _: Reading) -> bool:
    return "time_columns" in recording.metadata


def _time_names(recording: Recording) -> set[str]:
    return {
        " ".join(str(key).casefold().split())
        for column in recording.metadata.get("time_columns", ())
        for key in (column["name"], column["position"], *column["aliases"])
    }


def _has_the_time(recording: Recording, reading: Reading) -> bool:
    key = " ".join(str(reading.time).casefold().split())
    return key == "none" or key in _time_names(recording) or bool(recording.find(key))


def _has_the_names(recording: Recording, reading: Reading) -> bool:
    known = [name.casefold() for name in (*recording.names, *_time_names(recording))]
    given = [" ".join(name.casefold().split()) for name in reading.names or ()]
    return any(heading.startswith(name) for heading in given for name in known)


def _has_groups(recording: Recording, reading: Reading) -> bool:
    return "group" in recording.metadata or reading.groups == ["/"]


_NEEDS: dict[str, tuple[Callable[[Recording, Reading], bool], str]] = {
    "delimiter": (_is_delimited, "no file is delimited text"),
    "decimal": (_has_decimal_marks, "no file is delimited text"),
    "encoding": (_is_text, "no file is text"),
    "time": (_has_the_time, "no file has that column; they state their own times"),
    "time_unit": (_has_time_column, "no time column was found; name it with `time`"),
    "date_order": (lambda recording, _: bool(recording.timebase.start), "no file has dates"),
    "names": (_has_the_names, "no file is a text table or a matrix with that many columns"),
    "group": (_has_groups, "no file has groups"),
}


def warn_of_unused_options(sources: Sequence[Source], ctx: Context) -> None:
    """Warn of each option that none of the files for which it is given can take."""
    for option, (takes, why) in _NEEDS.items():
        taken: dict[str, bool] = {}
        for recording, settings in sources:
            if value := getattr(settings.reading, option):
                taken[str(value)] = taken.get(str(value)) or takes(recording, settings.reading)
        if not all(taken.values()):
            warn_ignored(option, why, ctx)


def warn_of_no_data(reading: Reading, stretches: Stretches, ctx: Context) -> None:
    """Warn of the options that were given with no files. A prediction may still use the rate."""
    for group in (reading, stretches):
        for name in (field.name for field in fields(group) if field.name != "rate"):
            if (value := getattr(group, name)) and value != [None]:
                warn_ignored(name, "no data files were given", ctx)
