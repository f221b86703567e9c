"""What only the laboratory can state: the file that ``certificate`` names."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from proofmass import UsageError

_TEXTS = ("number", "location", "procedure", "deviations", "adjustment", "remarks")
_SECTIONS = {
    "laboratory": ("name", "address"),
    "customer": ("name", "address"),
    "item": ("description", "manufacturer", "model", "serial", "condition"),
    "dates": ("received", "calibrated", "issued"),
    "conditions": ("temperature", "humidity", "other"),
    "signatory": ("name", "function"),
}
_STANDARD = ("name", "serial", "certificate", "due", "traceability")
_FIELDS = [*_TEXTS, *(f"{name}.{key}" for name, keys in _SECTIONS.items() for key in keys)]
_OPTIONAL = ("remarks", "conditions.other")


@dataclass(frozen=True)
class Details:
    """Each field's text as written, by a name such as ``item.serial``. Empty is not stated."""

    fields: dict[str, str]
    standards: list[dict[str, str]]

    @property
    def not_stated(self) -> list[str]:
        """The fields that the certificate shows as not stated."""
        names = [name for name in _FIELDS if not self.fields[name] and name not in _OPTIONAL]
        for number, standard in enumerate(self.standards, 1):
            names += [f"standards.{number}.{key}" for key in _STANDARD if not standard[key]]
        return names if self.standards else [*names, "standards"]


def read_details(document: Any, source: str, about: Mapping[str, Any]) -> Details:
    """Check a loaded file, naming all its faults at once, and add the run's serial and date."""
    reader = _Reader()
    top = reader.mapping(document, "", [*_TEXTS, *_SECTIONS, "standards"])
    fields = {name: reader.text(top.get(name), name) for name in _TEXTS}
    for name, keys in _SECTIONS.items():
        fields |= {
            f"{name}.{k}": text for k, text in reader.texts(top.get(name), name, keys).items()
        }
    listed = top.get("standards") or []
    standards = [
        reader.texts(node, f"standards.{number}", _STANDARD)
        for number, node in enumerate(listed if isinstance(listed, list) else [listed], 1)
    ]
    if reader.faults:
        raise UsageError(f"the certificate's file {source} is not valid", *reader.faults)
    return Details(_with_dataset(fields, source, about), standards)


class _Reader:
    def __init__(self) -> None:
        self.faults: list[str] = []

    def mapping(self, node: Any, name: str, keys: Collection[str]) -> Mapping[str, Any]:
        what = f"`{name}`" if name else "the file"
        if not isinstance(node, dict | None):
            self.faults.append(f"{what} must be lines of `key: text`, of {', '.join(keys)}")
            return {}
        for key in node or {}:
            if key not in keys:
                self.faults.append(f"{what} has no key '{key}'; {_nearest(key, keys)}")
        return node or {}

    def texts(self, node: Any, name: str, keys: Collection[str]) -> dict[str, str]:
        given = self.mapping(node, name, keys)
        return {key: self.text(given.get(key), f"{name}.{key}") for key in keys}

    def text(self, node: Any, name: str) -> str:
        lines = node if isinstance(node, list) else [node or ""]
        if not all(isinstance(line, str) for line in lines):
            self.faults.append(f"`{name}` must be text; quote it if it holds a colon or a brace")
            return ""
        parts = [part.strip() for line in lines for part in line.splitlines() if part.strip()]
        return (", " if isinstance(node, list) or name.endswith("address") else " ").join(parts)


def _nearest(key: str, keys: Collection[str]) -> str:
    nested = [name for name in _FIELDS if name.endswith(f".{key}")]
    if near := difflib.get_close_matches(key.lower(), keys, n=1):
        return f"did you mean '{near[0]}'?"
    return f"did you mean '{nested[0]}'?" if nested else f"choose from {', '.join(keys)}"


def _with_dataset(fields: dict[str, str], source: str, about: Mapping[str, Any]) -> dict[str, str]:
    """Take the serial and the date from the run, so that one file serves a whole batch."""
    serial, date = (str(about.get(key) or "") for key in ("serial", "date"))
    if serial and fields["item.serial"] not in ("", serial):
        raise UsageError(
            f"{source} is for the serial {fields['item.serial']}, but the data are of {serial}",
            "correct one, or leave `serial` out of the file",
        )
    serial, written = serial or fields["item.serial"], fields["dates.calibrated"]
    number = _numbered(fields["number"], {"serial": serial, "date": date or written}, source)
    if date and written and not date.startswith(written):
        written = f"{written} (the data are dated {date})"
    return fields | {"number": number, "item.serial": serial, "dates.calibrated": written or date}


def _numbered(number: str, values: Mapping[str, str], source: str) -> str:
    for name, value in values.items():
        if f"{{{name}}}" in number and not value:
            raise UsageError(
                f"the number in {source} holds {{{name}}}, but no {name} is stated",
                f"give --set {name}=..., or --pattern in a batch",
            )
        number = number.replace(f"{{{name}}}", value)
    return number
