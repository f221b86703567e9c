"""Which data ``convert`` suits."""

from collections.abc import Iterator

from proofmass import Dataset, Suggestion

_LAST = 5  # it evaluates nothing, so any other recipe comes first


def suits(data: Dataset) -> Iterator[Suggestion]:
    """Files that other programs may not open."""
    if formats := sorted({str(recording.metadata["format"]) for recording in data} - {"text"}):
        reason = f"writes the {' and '.join(formats)} files as CSV, and evaluates nothing"
        yield Suggestion("convert", _LAST, reason)
