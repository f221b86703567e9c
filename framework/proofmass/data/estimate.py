"""What an estimator returns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass.data.plot import Plot
from proofmass.data.quantity import Quantity, frozen
from proofmass.data.shown import Shown
from proofmass.data.table import Table
from proofmass.errors import DataError, suggest
from proofmass.fitting.distributions import coverage_factor
from proofmass.lazy import resolve


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Shown):
    """Named parameters with their full covariance, and all that a report needs to show them.

    Parameters
    ----------
    parameters
        One without ``u`` takes it from the covariance. A parameter or derived quantity without
        ``interval95`` gets Student's interval on ``dof`` degrees of freedom.
    covariance
        Shape (p, p): of all parameters, each flattened in C order, in their own units. NaN is
        unknown.
    dof
        The degrees of freedom of the covariance; infinite if it is known exactly.
    derived
        Quantities that follow from the parameters.
    diagnostics
        Plain JSON values, or quantities, that say how good the fit is.
    tables, plots
        What the report shows beside the parameters. Tables are by name.
    title
        A heading for reports.
    verdict
        A sentence or two that say what was found and how far to trust it.
    model
        The name of the sensor model that applies this estimate, if it is a calibration.
    settings
        Plain JSON values which that model needs beside the parameters.
    headline
        What a user came for, by its label and in a datasheet's units. Reports lead with it. It
        only restates results, so `diff` does not compare it.
    """

    parameters: Mapping[str, Quantity]
    covariance: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 0)))
    dof: float = np.inf
    derived: Mapping[str, Quantity] = field(default_factory=dict)
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    plots: Sequence[Plot] = ()
    title: str = ""
    verdict: str = ""
    model: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    headline: Mapping[str, Quantity] = field(default_factory=dict)

    def __post_init__(self) -> None:
        size = sum(parameter.value.size for parameter in self.parameters.values())
        covariance = frozen(self.covariance)
        if covariance.size == size == 0:
            covariance = covariance.reshape(0, 0)
        if covariance.shape != (size, size):
            raise ValueError(f"{size} parameters, but a covariance of shape {covariance.shape}")
        u = np.sqrt(np.maximum(np.diag(covariance), 0))
        parameters = {
            name: self._complete(parameter, u[self.indices(name)].reshape(parameter.value.shape))
            for name, parameter in self.parameters.items()
        }
        derived = {name: self._complete(quantity) for name, quantity in self.derived.items()}
        self.__dict__.update(
            parameters=MappingProxyType(parameters),
            covariance=covariance,
            dof=float(self.dof),
            derived=MappingProxyType(derived),
            diagnostics=MappingProxyType(dict(self.diagnostics)),
            tables=MappingProxyType(dict(self.tables)),
            plots=tuple(self.plots),
            settings=MappingProxyType(dict(self.settings)),
            headline=MappingProxyType({k: self._complete(q) for k, q in self.headline.items()}),
        )

    def _complete(self, quantity: Quantity, u: NDArray[np.float64] | None = None) -> Quantity:
        u = u if quantity.u is None else quantity.u
        if u is None:
            return quantity
        u = np.where(np.isnan(quantity.value), np.nan, u)
        half = coverage_factor(self.dof) * u
        interval = quantity.interval95 or (quantity.value - half, quantity.value + half)
        return replace(quantity, u=u, interval95=interval)

    def __getitem__(self, name: str) -> Quantity:
        """Give a parameter or a derived quantity."""
        known = {**self.derived, **self.parameters}
        if name not in known:
            raise DataError(f"the estimate has no quantity '{name}'", suggest(name, known))
        return known[name]

    def indices(self, name: str) -> slice:
        """Give the rows of the covariance that belong to a parameter.

        Parameters
        ----------
        name
            The parameter's name.

        Returns
        -------
        slice
            An index into `vector`, and into each axis of ``covariance``.
        """
        start = 0
        for other, parameter in self.parameters.items():
            if other == name:
                return slice(start, start + parameter.value.size)
            start += parameter.value.size
        raise DataError(f"the estimate has no parameter '{name}'", suggest(name, self.parameters))

    def apply(
        self,
        data: Any,
        *,
        uncertainty: bool = False,
        plugins: Iterable[str | Path] = (),
        **options: Any,
    ) -> Any:
        """Correct data with this calibration, and give them back as the kind that they were.

        Parameters
        ----------
        data
            As for `run`. A path gives a `Recording`. A plain array holds just the calibration's
            channels along its last axis, in the unit that it was made from.
        uncertainty
            Add each channel's standard uncertainty as ``NAME_u``. A plain array then gives a pair.
        plugins
            Python files that hold further sensor models.
        options
            Those of the steps ``read`` and ``apply_calibration``, such as ``channels`` or ``unit``.
        """
        return resolve("proofmass.interactive.applying:apply")(
            self, data, uncertainty, plugins, options
        )

    def save(self, path: str | Path) -> None:
        """Write the parameters, their covariance and the model as a ``calibration.json``.

        Parameters
        ----------
        path
            The file, which is replaced if it exists. `load` opens it.
        """
        resolve("proofmass.results.calibration_file:write_calibration")(self, Path(path))

    @property
    def vector(self) -> NDArray[np.float64]:
        """All parameter values, in the covariance's order, shape (p,)."""
        return np.concatenate([np.zeros(0), *(p.value.ravel() for p in self.parameters.values())])
