import pytest

from proofmass import UsageError
from proofmass.recipe.document import read_document

TEXT = "unit: °C\nposes:\n  - größe\n"


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode().replace("°".encode(), b"\xb0"),
        f"```yaml\n{TEXT}```\n".encode(),
        TEXT.replace(": ", ":\xa0").replace("größe", "“größe”").encode(),
    ],
)
def test_a_recipe_as_people_save_it(tmp_path, content):
    (tmp_path / "r.yaml").write_bytes(content)
    assert read_document(tmp_path / "r.yaml") == {"unit": "°C", "poses": ["größe"]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [("a:\n\tb: 1\n", r"r.yaml:2[\s\S]*with a tab"), ('a: "C:\\data\\x.csv"\n', "single quotes")],
)
def test_the_usual_slips_are_named(tmp_path, text, cause):
    (tmp_path / "r.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(UsageError, match=cause):
        read_document(tmp_path / "r.yaml")
