"""From a dataset's files to its recordings."""

from proofmass import Context, Dataset
from proofmass_plugins.toolkit.reading.opening import open_files
from proofmass_plugins.toolkit.reading.options import Reading
from proofmass_plugins.toolkit.reading.rate import with_rate
from proofmass_plugins.toolkit.reading.roles import with_roles


def read_dataset(reading: Reading, ctx: Context) -> Dataset:
    """Open the dataset's files, and apply what the user states of them."""
    recordings = with_roles(open_files(ctx, reading.format, reading.for_format()), reading, ctx)
    return Dataset(with_rate(recording, reading.rate, ctx) for recording in recordings)
