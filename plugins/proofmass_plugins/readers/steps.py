"""The ``read`` step."""

from proofmass import Context, Dataset, step
from proofmass_plugins.toolkit.reading.dataset import read_dataset
from proofmass_plugins.toolkit.reading.options import Reading
from proofmass_plugins.toolkit.reading.unused import warn_of_no_data
from proofmass_plugins.toolkit.sections.stated import Stretches


@step(version=2)
def read(
    ctx: Context,
    *,
    reading: Reading,
    stretches: Stretches,
    optional: bool = False,
    all_channels: bool = False,
) -> Dataset | None:
    """Open the dataset's files, each in the format detected from its content.

    The channels named here keep that role through later steps. Naming `channels` drops the
    numeric channels that no option names.

    Parameters
    ----------
    optional
        Give no result, instead of an error, if no data files were given.
    all_channels
        Keep the channels that no option names, even if `channels` is given.
    """
    if optional and not ctx.data:
        warn_of_no_data(reading, stretches, ctx)
        return None
    return read_dataset(reading, stretches, ctx, spared=lambda channel: all_channels)
