"""A list of poses kept in a spreadsheet or text file."""

from proofmass import Context, DataError, InputFile

Pose = str | list[float]


def read_pose_file(file: InputFile, ctx: Context) -> list[Pose] | dict[str, Pose]:
    """Give the poses in order or, if a further column names them, by that name."""
    table = ctx.read(file, text=True)[0]
    columns = {
        name.strip().casefold(): [str(cell).strip() for cell in cells]
        for name, cells in table.read().items()
    }
    poses: list[Pose]
    if "pose" in columns:
        poses = list(columns.pop("pose"))
    elif columns.keys() >= set("xyz"):
        poses = [_vector(row, file) for row in zip(*map(columns.pop, "xyz"), strict=True)]
    else:
        raise DataError(
            f"{file.name} has no column of poses",
            f"its columns are {', '.join(table.names)}",
            "head one column `pose`, or three columns `x`, `y` and `z`",
        )
    names = next((columns[key] for key in ("file", "label", "name") if key in columns), None)
    if names is None:
        return poses
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"{file.name} lists '{twice}' twice", "keep one row for each")
    return dict(zip(names, poses, strict=True))


def _vector(cells: tuple[str, ...], file: InputFile) -> list[float]:
    try:
        return [float(cell.replace(",", ".").replace("−", "-")) for cell in cells]
    except ValueError:
        raise DataError(
            f"{file.name} has the pose {' '.join(cells)}", "x, y and z must each be a number"
        ) from None
