"""The ``gyro_from_turns`` step: a gyroscope's calibration from the turns between rests."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Axis,
    Context,
    DataError,
    Dataset,
    Estimate,
    Plot,
    Positive,
    Quantity,
    Series,
    Table,
    step,
    units,
)
from proofmass_plugins.calibration.ellipsoid.coverage import spell
from proofmass_plugins.calibration.ellipsoid.uncertainty import (
    Allowance,
    Part,
    allow_for,
    calibration_from,
    outliers,
)
from proofmass_plugins.calibration.multi_position import gyro
from proofmass_plugins.calibration.multi_position.fit import Carried, Session, Turn
from proofmass_plugins.calibration.multi_position.pairing import Log, logs_of
from proofmass_plugins.toolkit.models.linear import model_settings
from proofmass_plugins.toolkit.sensors.channels import GYRO
from proofmass_plugins.toolkit.sensors.choosing import with_role

Array = NDArray[np.float64]
_FEWEST_TURNS = 6
_MARGIN = 0.3  # seconds of each rest that are integrated too, for motion too faint to be seen
_SLIGHT = 0.03  # of the largest turns: a smaller one is a knock that split a rest
_LOST = 0.1  # radians rms: the gyroscope does not follow the accelerometer


@dataclass(frozen=True)
class _Link:
    """A turn, where it lies, and the row of the rest before it."""

    turn: Turn
    span: gyro.Span
    row: int
    name: str


@step(version=1)
def gyro_from_turns(
    data: Dataset,
    poses: Table,
    accelerometer: Estimate,
    ctx: Context,
    *,
    gyro_sensitivity: Positive | None = None,
) -> Estimate | None:
    """Fit a gyroscope so that its turns carry gravity from each rest to the next.

    The result is in the accelerometer's frame. There is none if the data hold no gyroscope.

    Parameters
    ----------
    gyro_sensitivity
        The datasheet's raw units per deg/s. It serves only to check the sample rate.
    """
    if not all(with_role(recording, GYRO) for recording in data):
        return None
    try:
        return _calibrate(data, poses, accelerometer, gyro_sensitivity, ctx)
    except DataError as error:
        if data[0].metadata.get("gyro_named", True):
            raise
        # Nobody asked for the gyroscope, so it must not cost the accelerometer's result.
        ctx.warn("no_gyroscope", f"the gyroscope was left out: {'; '.join(error.args)}")
        return None


def _calibrate(
    data: Dataset, poses: Table, accelerometer: Estimate, sensitivity: float | None, ctx: Context
) -> Estimate:
    logs, names, unit = logs_of(data)
    gravity = gyro.acceleration(poses.array(poses.metadata["channels"]), accelerometer)
    # The accelerometer's fit has left out the rests that it found disturbed.
    sound = np.flatnonzero(
        np.isin(poses["source"].value, accelerometer.tables["residuals"]["pose"].value)
    )
    spans = gyro.spans_of(poses)
    bias = gyro.fit_bias(logs, [spans[row] for row in sound], gravity[sound])
    if bias is None:
        raise DataError(
            "the gyroscope is not still while the accelerometer rests",
            "check `gyro_channels`, and that the two sensors' times come from one clock",
            plots=[gyro.gyro_plot(logs, [], names, unit)],
        )
    links = _links(logs, spans, sound, gravity, bias, accelerometer, ctx)
    links, session, carried = _fit(
        links, gyro.gyro_plot(logs, [k.span for k in links], names, unit), ctx
    )
    parts, allowance = _parts(links, session, carried, bias, poses, accelerometer)
    misses = np.degrees(np.linalg.norm(carried.residuals, axis=1))
    swept = np.degrees(session.totals(np.linalg.norm(session.angles @ carried.matrix.T, axis=1)))
    rate = 1 / gyro.interval(logs[0])
    seen = gyro.rate_range(logs, [link.span for link in links], bias.terms[:, 0])
    rms = np.sqrt(np.mean(misses**2))
    columns = {"turned": Quantity(swept, "deg"), "miss": Quantity(misses, "deg")}
    sentences = [
        f"Gravity, carried through a turn, misses by {rms:.2g}° rms.",
        gyro.check_scale(carried.matrix, unit, sensitivity, rate, ctx),
        _note_g_sensitivity(bias, carried.matrix),
    ]
    return calibration_from(
        carried.matrix,
        bias.terms[:, 0],
        parts,
        model_settings(names, unit, "rad/s", seen),
        ctx,
        title="Gyroscope calibration from the turns between rests",
        subject=f"{len(links)} turns",
        verdict=" ".join(filter(None, sentences)),
        diagnostics={
            "turns": len(links),
            "dof": 2 * len(links) - 9,
            "uncertainty_basis": allowance.basis,
            "rms_miss": Quantity(rms, "deg"),
            "sample_rate": Quantity(rate, "Hz"),
            "largest_g_sensitivity": Quantity(_per_g(bias, carried.matrix), "deg/s/g"),
        },
        tables={"turns": Table({"turn": [link.name for link in links], **columns}, "Turns")},
        plots=[
            gyro.gyro_plot(logs, [k.span for k in links], names, unit),
            _miss_plot(swept, misses),
        ],
    )


def _links(
    logs: list[Log],
    spans: list[gyro.Span],
    sound: NDArray[np.intp],
    gravity: Array,
    bias: gyro.Bias,
    accelerometer: Estimate,
    ctx: Context,
) -> list[_Link]:
    up, links = gravity / np.linalg.norm(gravity, axis=1, keepdims=True), []
    for row, following in pairwise(sound):
        (index, begin, start), (other, stop, end) = spans[row], spans[following]
        if index != other or following != row + 1:
            continue
        log, name = logs[index], f"pose {row + 1} to {following + 1}"
        margin = max(round(_MARGIN / gyro.interval(log)), 2)
        start, stop = (
            max(start - margin, (begin + start) // 2),
            min(stop + margin, (stop + end) // 2),
        )
        if fault := gyro.fault_in(log, start, stop, bias):
            ctx.warn("turn_skipped", f"the turn from {name} was left out: {fault}")
            continue
        felt = gyro.acceleration(log.accel[start:stop], accelerometer)
        rates = bias.removed(log.gyro[start:stop], felt)
        turn = Turn.sampled(log.time[start:stop], rates, felt, up[row], up[following])
        links.append(_Link(turn, (index, start, stop), row, name))
    reach = [np.abs(np.cumsum(link.turn.angles, axis=0)).max() for link in links]
    least = _SLIGHT * np.quantile(reach, 0.75) if links else 0
    return [link for link, size in zip(links, reach, strict=True) if size > least]


def _fit(links: list[_Link], traces: Plot, ctx: Context) -> tuple[list[_Link], Session, Carried]:
    if len(links) < _FEWEST_TURNS:
        raise DataError(
            f"the gyroscope shows {len(links)} whole turns between rests, and {_FEWEST_TURNS} or "
            "more are needed",
            "record both sensors without a break, turning slowly enough for the gyroscope's range",
            plots=[traces],
        )
    links, session = list(links), Session([link.turn for link in links])
    fewest, carried = max(0.75 * len(links), _FEWEST_TURNS), session.refine(session.first_guess())
    while len(links) > fewest:
        floor = np.full(len(links), np.radians(0.2))
        if not len(wild := outliers(session.design(carried), carried.residuals, floor)):
            break
        for index in wild[::-1]:
            miss = np.degrees(np.linalg.norm(carried.residuals[index]))
            ctx.warn(
                "outlier",
                f"the turn from {links.pop(index).name} misses by {miss:.2g}°, and was left out; "
                "it may have been too fast for the gyroscope",
            )
        session = Session([link.turn for link in links])
        carried = session.refine(carried.matrix)
    _require_determined(session, carried, traces)
    return links, session, carried


def _require_determined(session: Session, carried: Carried, traces: Plot) -> None:
    # A gyroscope that is never turned about some axis reads only noise along it.
    paths = [np.cumsum(turn.angles, axis=0) for turn in session.turns]
    _, reach, directions = np.linalg.svd(np.concatenate(paths), full_matrices=False)
    if reach[2] < 0.03 * reach[0]:
        raise DataError(
            f"the gyroscope is never turned about its {spell(directions[2])} direction, or a "
            "channel is dead",
            "turn the sensor about each of its axes in turn, with that axis level",
            plots=[traces],
        )
    rms = np.sqrt(np.sum(carried.residuals**2) / (carried.residuals.size - 9))
    if not rms < _LOST:
        raise DataError(
            "the gyroscope does not follow the accelerometer, so the fit does not converge",
            f"at best, gravity carried through a turn misses by {np.degrees(rms):.0f}° rms",
            "check `gyro_channels`, that `channels` are right-handed, that both sensors share one "
            "clock, and that the turns stay within the gyroscope's range",
            plots=[traces],
        )
    if np.linalg.svd(session.design(carried).reshape(-1, 9), compute_uv=False)[-1] < max(
        0.05, 5 * rms
    ):
        raise DataError(
            f"these {len(session.turns)} turns do not determine all of the gyroscope's matrix",
            "a turn about the vertical does not move gravity, so it shows nothing",
            "turn about each axis with that axis level, from several different poses",
            plots=[traces],
        )


def _parts(
    links: list[_Link],
    session: Session,
    carried: Carried,
    bias: gyro.Bias,
    poses: Table,
    accelerometer: Estimate,
) -> tuple[list[Part], Allowance]:
    """Give the covariances of A and the offset: from the bias, the accelerometer and the turns."""
    design, count = session.design(carried), len(links)
    gain = -np.kron(np.eye(3), carried.matrix.T) @ np.linalg.pinv(design.reshape(-1, 9))
    gain = np.vstack([gain, np.zeros((3, 2 * count))])

    felt = np.column_stack([np.ones(len(session.seconds)), session.gravity])
    by_rate = session.slopes(carried, felt * session.seconds[:, None])
    by_bias = -np.einsum("mtiq,ij->mtjq", by_rate, carried.matrix).reshape(count, 2, 12)
    by_fit, by_rest = _accelerometer_slopes(links, carried, poses, accelerometer)
    own = _gyro_noise(session, carried, bias, by_bias[:, :, ::4])
    shared = [(by_bias, bias.joint_covariance), (by_fit, accelerometer.covariance)]
    stated = own + by_rest @ by_rest.transpose(0, 2, 1)
    stated = stated + sum(s @ np.nan_to_num(c) @ s.transpose(0, 2, 1) for s, c in shared)

    # What the model lacks, such as nonlinearity or a lag, may or may not grow with the turn.
    sizes = np.sum(design**2, axis=(1, 2))
    shapes = np.array([sizes / sizes.mean(), np.ones(count)])[:, :, None, None] * np.eye(2)
    allowance = allow_for(design, carried.residuals, stated, list(shapes), complete=bool(own.any()))
    own = allowance.ratio * own + np.tensordot(allowance.excess, shapes, 1)

    rows, by_rest = gain.reshape(12, count, 2), gain @ by_rest.reshape(2 * count, -1)
    by_bias, by_fit = (gain @ slopes.reshape(2 * count, 12) for slopes in (by_bias, by_fit))
    by_bias[9:, ::4] = np.eye(3)
    return [
        (np.einsum("amt,mts,bms->ab", rows, own, rows) + by_rest @ by_rest.T, allowance.dof),
        (by_bias @ bias.joint_covariance @ by_bias.T, bias.dof),
        (by_fit @ accelerometer.covariance @ by_fit.T, accelerometer.dof),
    ], allowance


def _gyro_noise(session: Session, carried: Carried, bias: gyro.Bias, by_offset: Array) -> Array:
    """Give the covariance that the gyroscope's noise and wander add to each turn, (m, 2, 2)."""
    levers = carried.levers @ (carried.matrix * np.sqrt(bias.density))
    white = session.totals(np.einsum("nti,nsi,n->nts", levers, levers, session.seconds))
    return white + by_offset * bias.wander @ by_offset.transpose(0, 2, 1)


def _accelerometer_slopes(
    links: list[_Link], carried: Carried, poses: Table, accelerometer: Estimate
) -> tuple[Array, Array]:
    """Differentiate the residuals by the accelerometer's parameters, and by the rests' noise.

    Shapes are (m, 2, 12) and (m, 2, 3 rests). Neighbouring turns share a rest.
    """
    channels, matrix = poses.metadata["channels"], accelerometer["A"].value
    centred = poses.array(channels) - accelerometer["offset"].value
    u = np.nan_to_num(poses.uncertainties(channels))
    by_gravity = np.zeros((len(links), 2, len(poses), 3))
    for index, link in enumerate(links):
        by_gravity[index, :, link.row] = carried.tangents[index] @ carried.rotations[index]
        by_gravity[index, :, link.row + 1] = -carried.tangents[index]
    by_gravity /= poses.metadata["magnitude"]
    by_matrix = np.einsum("mtri,rj->mtij", by_gravity, centred).reshape(-1, 2, 9)
    by_fit = np.concatenate([by_matrix, -by_gravity.sum(axis=2) @ matrix], axis=2)
    return by_fit, (by_gravity @ matrix * u).reshape(len(links), 2, -1)


def _per_g(bias: gyro.Bias, matrix: Array) -> float:
    return float(np.degrees(np.abs(matrix @ bias.terms[:, 1:]).max()) * units.STANDARD_GRAVITY)


def _note_g_sensitivity(bias: gyro.Bias, matrix: Array) -> str:
    u = np.sqrt(np.diagonal(bias.covariance, axis1=1, axis2=2)[:, 1:])
    if np.all(np.abs(bias.terms[:, 1:]) <= 6 * u) or _per_g(bias, matrix) < 1e-6:
        return ""
    return (
        f"The reading at rest changes with gravity, by up to {_per_g(bias, matrix):.2g} deg/s/g. "
        "The fit allows for that, but A and the offset do not correct it; the recipe ferraris does."
    )


def _miss_plot(swept: Array, misses: Array) -> Plot:
    return Plot(
        "Misses of the turns",
        Axis("angle turned through", "deg"),
        Axis("miss of the carried gravity", "deg"),
        [Series(swept, misses, "turns", "points")],
        "Gravity from each rest is carried through the turn by the gyroscope, and compared with "
        "the next rest. Misses that grow with the angle mean a nonlinear or slowly sampled sensor.",
    )
