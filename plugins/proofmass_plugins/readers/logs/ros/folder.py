"""The parts of a ROS 2 bag, as its metadata.yaml lists them."""

from pathlib import Path, PurePosixPath

import yaml

from proofmass import Context, DataError, InputFile
from proofmass_plugins.readers.errors import damage_in

_METADATA = "metadata.yaml"


def parts_to_read(path: Path, ctx: Context) -> list[Path]:
    """Give all of a bag's parts for the first of them, and none for the others."""
    own = _data_file(path, ctx)
    beside = _beside(own, ctx) if own else {}
    if own is None or _METADATA not in beside:
        return [path]
    listed = _listed(ctx.path(beside[_METADATA]))
    if _name(own) not in listed:
        return [path]
    parts = [beside[name] for name in listed if name in beside]
    if own != parts[0]:
        return []
    if missing := [name for name in listed if name not in beside]:
        ctx.warn(
            "parts_missing",
            f"{beside[_METADATA].name} lists {', '.join(missing)}, which the data lack; the "
            "other parts of the bag were read",
        )
    return [ctx.path(part) for part in parts]


def check_parts_given(path: Path, ctx: Context) -> None:
    """Refuse a metadata.yaml that comes without any of its parts."""
    own = _data_file(path, ctx)
    listed = _listed(path)
    if own is None or not any(name in listed for name in _beside(own, ctx)):
        raise DataError(
            f"{path.name} only describes a ROS 2 bag, whose messages are in {', '.join(listed)}",
            "give the bag's folder, or one of those files",
        )


def _data_file(path: Path, ctx: Context) -> InputFile | None:
    return next((file for file in ctx.data if file.location == path), None)


def _name(file: InputFile) -> str:
    """Give the name by which a part is listed. Playing a bag leaves an unpacked twin beside it."""
    return PurePosixPath(file.name).name.removesuffix(".zstd")


def _beside(own: InputFile, ctx: Context) -> dict[str, InputFile]:
    """Give the data files of the same folder. In a replay, only their names still say which."""
    folder = PurePosixPath(own.name).parent
    by_name = [file for file in ctx.data if PurePosixPath(file.name).parent == folder]
    by_place = [file for file in ctx.data if file.location.parent == own.location.parent]
    return {_name(file): file for file in [*by_name, *by_place]}


def _listed(metadata: Path) -> list[str]:
    with damage_in(metadata, "ROS 2 metadata"):
        about = yaml.load(metadata.read_bytes(), yaml.BaseLoader)
        if not isinstance(about, dict) or "rosbag2_bagfile_information" not in about:
            return []
        paths = about["rosbag2_bagfile_information"]["relative_file_paths"]
        # Early versions put the folder's name before each.
        names = (PurePosixPath(path.replace("\\", "/")).name for path in paths)
        return list(dict.fromkeys(name.removesuffix(".zstd") for name in names))
