"""Which data ``export`` suits."""

from collections.abc import Iterator

from proofmass import InputFile, Suggestion
from proofmass_plugins.toolkit.models.calibration_file import KIND
from proofmass_plugins.toolkit.survey.whole import LIKELY, Survey

_HEAD_BYTES = 4096  # a calibration states its kind at the start


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Saved calibrations, with no recording beside them."""
    if not survey.data and any(map(_is_calibration, survey.files)):
        yield Suggestion("export", LIKELY, "saved calibrations; writes them for other software")


def _is_calibration(file: InputFile) -> bool:
    if not file.name.lower().endswith(".json"):
        return False
    with file.location.open("rb") as stream:
        return KIND.encode() in stream.read(_HEAD_BYTES)
