"""The ``write`` step."""

from proofmass import Context, Dataset, Recording, Table, step
from proofmass_plugins.toolkit.file_writers import Format, write_files


@step(version=2)
def write(
    data: Recording | Dataset | Table,
    ctx: Context,
    *,
    format: Format = "csv",
    name: str | None = None,
) -> None:
    """Write recordings or a table to the output folder, with units and times.

    Each recording becomes one file. A table's uncertainties become columns `<name>_u`.

    Parameters
    ----------
    format
        The kind of file.
    name
        The file's name, without its suffix. By default that of the file that was read, or
        "table". For several recordings it stands before each one's own name.
    """
    write_files(data, ctx, format, name)
