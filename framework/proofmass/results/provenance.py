"""The shape of a stored provenance, checked before a replay or a comparison relies on it."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, StringConstraints, ValidationError

from proofmass.data.result import Result
from proofmass.errors import DataError
from proofmass.results.store import load


class _Step(BaseModel):
    id: str
    use: str
    sources: dict[str, str] = Field(alias="from")
    options: dict[str, Any] = Field(alias="with")


class _Recipe(BaseModel):
    description: str
    steps: list[_Step]


class _Input(BaseModel):
    path: str
    role: str
    sha256: str
    bytes: int


class _Offered(BaseModel):
    path: str
    named: bool


class _Provenance(BaseModel):
    recipe: _Recipe
    parameters: dict[str, dict[str, str]]
    seed: int
    about: dict[str, Any]
    inputs: list[_Input]
    data: list[_Offered]
    folders: dict[str, list[str]]
    steps: dict[str, Any]
    formats: dict[str, Any]
    models: dict[str, Any]
    proofmass: str
    plugins: dict[str, dict[str, str]]
    libraries: dict[str, str]
    requirements: list[Annotated[str, StringConstraints(pattern="==")]]
    python: str
    platform: str
    outputs: dict[str, str]
    reports: list[str]


def load_traceable(path: str | Path) -> Result:
    """Open a stored result whose provenance is whole."""
    result = load(path)
    try:
        _Provenance.model_validate(result.provenance, strict=True)
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise DataError(
            f"the provenance in {path} is damaged, at '{where}'",
            "copy the result again, or rerun the recipe on the raw files",
        ) from None
    return result
