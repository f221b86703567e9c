"""Taking each dataset's serial and date from its path, as ``--pattern "{serial}/{date}"`` does."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import PurePath

from proofmass.data.filenames import encodable
from proofmass.errors import DataError, UsageError, suggest
from proofmass.recipe.model import Setting
from proofmass.runner.batch.datasets import Entry

# Only the orders that can mean one thing. A name on Windows holds no colon, so a time needs none.
_DATE = (
    r"(?:(?P<year>\d{4})(?P<mark>[-._])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)"
    r"|(?P<compact>\d{8})|(?P<dotted>\d\d?\.\d\d?\.\d{4}))(?!\d)"
    r"(?:[T_ -](?P<hour>[01]\d|2[0-3])[-.:]?(?P<minute>[0-5]\d)(?:[-.:]?(?P<second>[0-5]\d))?)?"
)
_FIELDS = {"serial": r"(?P<serial>[^/]+?)", "date": _DATE}
_EXTENSION = r"(?:\.[a-z]\w*(?:\.(?:gz|bz2|xz|zst))?)?"
_EXAMPLE = 'such as --pattern "{serial}/{date}" or --pattern "SN{serial}_{date}_*"'


@dataclass(frozen=True)
class PathPattern:
    """What the last ``depth`` names of a dataset's path look like."""

    text: str
    expression: str
    fields: tuple[str, ...]
    depth: int

    @classmethod
    def parse(cls, text: str) -> "PathPattern":
        """Read a pattern. Either slash divides names, and ``*`` is any text within one."""
        unquoted = text[1:-1] if text[:1] == text[-1:] == "'" else text  # as cmd.exe passes it on
        names = [name for name in re.split(r"[/\\]", unquoted) if name not in ("", ".")]
        pieces = re.split(r"\{([^{}]*)\}", "/".join(names))
        fields = tuple(pieces[1::2])
        for name in fields:
            if name not in _FIELDS:
                raise UsageError(f"--pattern has no field {{{name}}}", suggest(name, _FIELDS))
        if not fields or len(set(fields)) < len(fields) or re.search("[{}]", "".join(pieces[::2])):
            raise UsageError(
                f"--pattern {text} must hold {{serial}}, {{date}} or both, once each", _EXAMPLE
            )
        parts = (
            _FIELDS[piece] if at % 2 else re.sub(r"(\\\*)+", "[^/]*", re.escape(piece))
            for at, piece in enumerate(pieces)
        )
        return cls(text, "".join(parts), fields, len(names))

    def read(self, path: PurePath, is_file: bool = False) -> dict[str, str]:
        """Give the fields of a path, or raise `DataError`. A file's extension may be left out."""
        tail = encodable("/".join(path.parts[1 if path.anchor else 0 :][-self.depth :]))
        expression = self.expression + (_EXTENSION if is_file else "")
        if not (match := re.fullmatch(expression, tail, re.IGNORECASE)):
            dates = "; a date is as 2024-03-18, 20240318 or 18.03.2024"
            raise DataError(
                f"the path ends in {tail}, which does not fit --pattern {self.text}"
                + (dates if "date" in self.fields else "")
            )
        try:
            return {name: _date(match) if name == "date" else match[name] for name in self.fields}
        except ValueError as error:
            raise DataError(f"the date in {tail} does not exist: {error}") from None

    def applied(self, entries: list[Entry], given: Mapping[str, Setting]) -> list[Entry]:
        """Label each dataset. One that does not fit fails alone, unless none fits."""
        for name in self.fields:
            if name in given:
                raise UsageError(f"both --set and --pattern give the {name}", "leave one out")
        labelled = [self._labelled(entry) for entry in entries]
        if all(entry.fault for entry in labelled):
            below = entries[0].path.joinpath(*["*"] * self.depth)
            raise UsageError(
                "no dataset fits --pattern",
                labelled[0].fault,
                f'if the datasets lie within that folder, give "{below}"'
                if entries[0].path.is_dir() and any(entries[0].path.glob("*/" * self.depth))
                else f"write it for the end of each dataset's path, {_EXAMPLE}",
            )
        return labelled

    def _labelled(self, entry: Entry) -> Entry:
        try:
            found = self.read(entry.path, entry.path.is_file())
        except DataError as error:
            return replace(entry, fault=error.message)
        settings = {name: Setting(value, "--pattern") for name, value in found.items()}
        return replace(entry, settings={**settings, **entry.settings})


def _date(match: re.Match[str]) -> str:
    """Spell the date that was matched in ISO 8601."""
    day = [match["year"], match["month"], match["day"]]
    if compact := match["compact"]:
        day = [compact[:4], compact[4:6], compact[6:]]
    elif match["dotted"]:
        day = match["dotted"].split(".")[::-1]
    year, month, number = map(int, day)
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    moment = datetime(year, month, number, hour, minute, second)
    return moment.isoformat() if match["hour"] else moment.date().isoformat()
