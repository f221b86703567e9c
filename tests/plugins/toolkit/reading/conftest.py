import pytest


@pytest.fixture
def table(tmp_path):
    """Write columns as a CSV file, and give its path."""

    def write(heading, *columns, name="log.csv"):
        rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
        (tmp_path / name).write_text("\n".join([heading, *rows] if heading else rows) + "\n")
        return tmp_path / name

    return write
