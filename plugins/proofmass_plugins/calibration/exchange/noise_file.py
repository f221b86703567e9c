"""Finding the ``noise.json`` to export, in a file, a result or the dataset."""

from contextlib import suppress
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from proofmass import Context, DataError, Estimate, InputFile
from proofmass_plugins.calibration.exchange.importing import read_any
from proofmass_plugins.toolkit.headline import in_unit
from proofmass_plugins.toolkit.models.imu_noise import TERMS, is_noise_model

_SAVED_NAME = "noise.json"
_REMEDY = "name one noise.json that the recipe `noise` wrote"


def load_noise(source: InputFile | None, ctx: Context) -> Estimate | None:
    """Read the noise model that is named, or else the dataset's if it has one."""
    if source and source.members is None:
        files = [source]
    else:
        members = (source.members or ()) if source else ctx.data
        files = [f for f in members if f.named or PurePosixPath(f.name).name == _SAVED_NAME]
    found = {file.name: noise for file in files if (noise := _noise_in(file, ctx))}
    if len(found) == 1:
        return _exported_terms(*found.popitem())
    if source:
        raise DataError(
            f"{source.name} holds {len(found) or 'no'} noise models, but one is needed", _REMEDY
        )
    if found:
        ctx.warn(
            "noise_unused",
            f"none of the dataset's {len(found)} noise models is exported; choose one with "
            f"{ctx.setting('file')}",
        )
    return None


def _noise_in(file: InputFile, ctx: Context) -> Estimate | None:
    with suppress(DataError):  # a file of another kind is no noise model either
        return next(filter(is_noise_model, read_any(ctx.path(file))), None)
    return None


def _exported_terms(name: str, noise: Estimate) -> Estimate:
    """Keep the two terms that other software takes."""
    if not _is_whole(noise):
        raise DataError(f"{name} is damaged: its channels, terms and rate do not fit", _REMEDY)
    kept = np.concatenate([np.arange(noise.vector.size)[noise.indices(term)] for term in TERMS])
    density = in_unit(noise["white_noise"], "ug/Hz^0.5", "deg/h^0.5", about="N, two-sided")
    return replace(
        noise,
        parameters={term: noise[term] for term in TERMS},
        covariance=noise.covariance[np.ix_(kept, kept)],
        derived={},
        diagnostics={"file": name, **noise.diagnostics},
        headline={"noise density": density},
        verdict=f"Read from {name}.",
    )


def _is_whole(noise: Estimate) -> bool:
    """Say whether the parts of a noise model still fit each other, as it may be edited."""
    settings = noise.settings
    try:
        shapes = {(len(settings[key]),) for key in ("channels", "units")}
        rates = [settings["rate"], *settings.get("rates", ())]
        same_size = len(shapes | {noise[term].value.shape for term in TERMS}) == 1
        return same_size and all(0 < rate < np.inf for rate in rates)
    except TypeError:
        return False
