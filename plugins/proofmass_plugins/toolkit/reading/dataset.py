"""From a dataset's files to its recordings."""

from proofmass import Context, Dataset, Recording
from proofmass_plugins.toolkit.reading import conditioning, selection
from proofmass_plugins.toolkit.reading.opening import open_files
from proofmass_plugins.toolkit.reading.options import Reading
from proofmass_plugins.toolkit.reading.rate import with_rate
from proofmass_plugins.toolkit.reading.roles import with_roles
from proofmass_plugins.toolkit.sections.stated import Stretches


def read_dataset(reading: Reading, stretches: Stretches, ctx: Context) -> Dataset:
    """Open the dataset's files, and apply what the user states of them."""
    recordings = with_roles(open_files(ctx, reading.format, reading.for_format()), reading, ctx)
    recordings = [with_rate(recording, reading.rate, ctx) for recording in recordings]
    recordings = [selection.during(recording, reading.during) for recording in recordings]
    # What is left out goes before the filters, so that a shock in it cannot ring on.
    recordings = selection.selected(recordings, stretches, ctx)
    return Dataset(_conditioned(recording, reading, ctx) for recording in recordings)


def _conditioned(recording: Recording, reading: Reading, ctx: Context) -> Recording:
    if not (reading.resample_hz or reading.band_hz):
        return recording
    even = conditioning.at_rate(selection.with_origin(recording), reading.resample_hz, ctx)
    return conditioning.in_band(even, reading.band_hz, ctx)
