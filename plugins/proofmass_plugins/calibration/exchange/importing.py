"""Importing a calibration from a file, a result, or a folder to choose from."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from proofmass import Context, DataError, Dataset, Estimate, InputFile, UsageError
from proofmass_plugins.calibration.exchange import lookup, other_tools
from proofmass_plugins.calibration.exchange.lookup import Candidate, Moment
from proofmass_plugins.toolkit.models.calibration_file import KIND, read_calibration
from proofmass_plugins.toolkit.models.imu_noise import is_noise_model
from proofmass_plugins.toolkit.models.linear import with_linear_headline
from proofmass_plugins.toolkit.models.matching import (
    holds_sensor,
    require_applicable,
    sensor_kind,
)
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR, Kind

_SUMMARY = "summary.json"
_SAVED_NAMES = {"calibration.json", "accelerometer.json", "gyroscope.json"}
_LARGEST = 64 << 20  # bytes
_PREFERRED: tuple[Kind, ...] = ("accelerometer", "gyroscope", "magnetometer")


def read_any(path: Path, sensor: Kind | None = None) -> list[Estimate]:
    """Read the calibrations in a file of proofmass, imucal or imu_tk, detected by its content."""
    text = ""
    if path.stat().st_size <= _LARGEST:
        content = path.read_bytes()
        text = content.decode(json.detect_encoding(content), "replace")
    if not text.lstrip().startswith("{"):
        return [other_tools.from_imu_tk(text, path.name, sensor)]
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        document = {}
    if "cal_type" in document and document.get("kind") != KIND:
        return other_tools.from_imucal(document, path.name)
    found = read_calibration(path)
    # The file stores no headline, and one that was edited may lack what a headline needs.
    linear = found.model in ("linear", "linear_g") and "output_unit" in found.settings
    return [with_linear_headline(found) if linear and _has_figures(found) else found]


def _has_figures(calibration: Estimate) -> bool:
    size = calibration["offset"].value.size
    shapes = {name: quantity.value.shape for name, quantity in calibration.derived.items()}
    angles = size * (size - 1)
    return shapes.get("sensitivity") == (size,) and shapes.get("misalignment", (0,)) == (angles,)


def load_calibration(
    file: InputFile | None,
    sensor: Kind | None,
    companion_of: InputFile | None,
    data: Dataset | None,
    ctx: Context,
) -> Estimate | None:
    """Find and read the calibration that the options of ``import_calibration`` describe."""
    source = file or companion_of
    if source is None and data is not None:
        return None
    if source is None and not ctx.data:
        raise UsageError(
            "no calibration was named",
            f"name one with {ctx.setting('file')}",
            "or give the calibration or noise model to export as the data",
        )
    companion = file is None and sensor is not None
    files, many = _files(source, ctx)
    candidates = [c for one in files for c in _candidates(one, sensor if file else None, many, ctx)]
    if source is None and any(map(_is_noise, candidates)):  # `import_noise` takes those
        candidates = [candidate for candidate in candidates if not _is_noise(candidate)]
        if not candidates:
            return None
    kinds = _kinds(candidates, data, ctx.about.get("serial") if many else None)
    if companion and (sensor not in kinds[1:] or not _recorded(candidates, sensor, data)):
        return None
    wanted = sensor or next(iter(kinds), None)
    candidates = [_unless_other(candidate, wanted) for candidate in candidates]
    name = source.name if source else "the dataset"
    if many:
        return _choose(candidates, name, data, ctx, companion)
    return _taken(_only(candidates, name), ctx)


def _is_noise(candidate: Candidate) -> bool:
    return candidate.estimate is not None and is_noise_model(candidate.estimate)


def _files(source: InputFile | None, ctx: Context) -> tuple[list[InputFile], bool]:
    """List the files that may hold calibrations, and say whether they are many to choose from."""
    if source and source.members is None:
        return [source], False
    members = (source.members or ()) if source else ctx.data
    files = [f for f in members if f.named or f.name.lower().endswith((".json", ".calib"))]
    saved = [f for f in files if PurePosixPath(f.name).name != _SUMMARY]
    if source is None:
        own = [f for f in saved if f.named or PurePosixPath(f.name).name in _SAVED_NAMES]
        return own or saved, False
    top = {PurePosixPath(f.name).name: f for f in files if _is_at_top(f, source)}
    own = [f for name, f in top.items() if name in _SAVED_NAMES]
    if _SUMMARY in top:
        ctx.path(top[_SUMMARY])  # it marks a result's folder, so a replay needs it too
        return own or [f for f in top.values() if f in saved], False
    return saved, len(own) < len(saved)


def _is_at_top(file: InputFile, folder: InputFile) -> bool:
    return PurePosixPath(file.name).parent == PurePosixPath(folder.name)


def _candidates(file: InputFile, sensor: Kind | None, many: bool, ctx: Context) -> list[Candidate]:
    try:
        estimates = read_any(ctx.path(file), sensor)
    except DataError as error:
        if not many:
            raise
        return [Candidate(file.name, None, error.message)]
    return [Candidate(file.name, one, _unfit(one) if many else "") for one in estimates]


def _unfit(estimate: Estimate) -> str:
    try:
        require_applicable(estimate)
    except DataError as error:
        return error.message
    return ""


def _kinds(candidates: Sequence[Candidate], data: Dataset | None, serial: str | None) -> list[Kind]:
    """List the kinds of sensor that have a calibration, those that the recordings hold first."""
    offered = {
        sensor_kind(c.estimate)
        for c in candidates
        if c.estimate and not c.rejection
        if serial is None or lookup.same_serial(c.origin("serial"), serial)
    }
    kinds = [kind for kind in _PREFERRED if kind in offered]
    return sorted(kinds, key=lambda kind: not _recorded(candidates, kind, data))


def _recorded(candidates: Sequence[Candidate], kind: Kind | None, data: Dataset | None) -> bool:
    role = GYRO if kind == "gyroscope" else SENSOR
    return data is None or any(
        holds_sensor(recording, c.estimate, role)
        for c in candidates
        if c.estimate and not c.rejection and sensor_kind(c.estimate) == kind
        for recording in data
    )


def _unless_other(candidate: Candidate, wanted: Kind | None) -> Candidate:
    kind = sensor_kind(candidate.estimate) if candidate.estimate else wanted
    if wanted is None or kind == wanted or candidate.rejection:
        return candidate
    return replace(candidate, rejection=f"it is for the {kind}, not the {wanted}")


def _only(candidates: Sequence[Candidate], name: str) -> Candidate:
    left = [candidate for candidate in candidates if not candidate.rejection]
    if len(left) != 1:
        raise DataError(
            f"{name} holds {len(left) or 'no'} suitable calibrations, but one is needed",
            *(f"{c.file}: {c.rejection}" if c.rejection else c.file for c in candidates),
            "name one calibration.json, imucal JSON or imu_tk .calib",
        )
    return left[0]


def _when(data: Dataset | None, ctx: Context) -> Moment | None:
    """Give the dataset's date, or else the earliest start time of its recordings."""
    if "date" in ctx.about:
        return Moment.parse(ctx.about["date"])
    starts = [at for recording in data or () if (at := Moment.parse(recording.timebase.start))]
    return next((at for at in starts if not any(at.after(other) for other in starts)), None)


def _choose(
    candidates: Sequence[Candidate], name: str, data: Dataset | None, ctx: Context, companion: bool
) -> Estimate | None:
    serial, when = ctx.about.get("serial"), _when(data, ctx)
    if not serial or when is None:
        raise DataError(
            f"to choose a calibration from {name}, the recording's "
            f"{'date' if serial else 'serial'} must be known",
            "state --set serial=... and, if the file has no start time, --set date=2024-03-31",
            "both can be set in the dataset's proofmass.yaml; or name one calibration file",
        )
    judged = lookup.judged(candidates, serial, when)
    if companion and all(candidate.rejection for candidate in judged):
        ctx.warn("not_calibrated", f"{name} has no calibration of the gyroscope before {when.text}")
        return None
    best = lookup.the_best(judged, name, serial, when)
    assert best.estimate
    older = {c.estimate.model for c in judged if c.estimate and c.rejection == lookup.SUPERSEDED}
    _warn_of_models(older - {best.estimate.model}, best, ctx)
    verdict = (
        f"{best.file}, of {best.origin('date')}, is the latest calibration of serial {serial} "
        f"from before the recording of {when.text}."
    )
    tables = {"candidates": lookup.choice_table(judged, best)}
    return replace(_taken(best, ctx), verdict=verdict, tables=tables)


def _warn_of_models(others: set[str | None], best: Candidate, ctx: Context) -> None:
    if others:
        ctx.warn(
            "mixed_models",
            f"{best.file} was chosen over earlier calibrations with another model "
            f"({', '.join(sorted(map(str, others)))}); keep each kind in a folder of its own",
        )


def _taken(chosen: Candidate, ctx: Context) -> Estimate:
    assert chosen.estimate
    own, serial = chosen.origin("serial"), ctx.about.get("serial")
    if own and serial and not lookup.same_serial(own, serial):
        ctx.warn(
            "other_serial",
            f"{chosen.file} is for serial {own}, but the data are from {serial}; check that it is "
            f"the right calibration",
        )
    facts = {key: chosen.origin(key) for key in ("serial", "date") if chosen.origin(key)}
    origin = chosen.estimate.diagnostics.get("origin", {})
    stated = "".join(f", {key} {value}" for key, value in facts.items())
    return replace(
        chosen.estimate,
        diagnostics={"file": chosen.file, **facts, "origin": origin},
        verdict=f"Read from {chosen.file}{stated}.",
    )
