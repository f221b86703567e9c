"""What every value offers a notebook. The code behind it loads on first use."""

from typing import Any

from proofmass.lazy import resolve


class Shown:
    """A value with a short ``repr``, a display in notebooks, and a DataFrame."""

    __slots__ = ()

    def to_pandas(self) -> Any:
        """Give a copy as a DataFrame, whose ``attrs["units"]`` has its columns' units.

        A quantity, an estimate or a result has a row for each number, with its uncertainty,
        interval and unit. It needs pandas, which proofmass does not install.
        """
        return resolve("proofmass.interactive.frames:to_pandas")(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {resolve('proofmass.interactive.text:line')(self)}>"

    def _repr_html_(self) -> str | None:
        return resolve("proofmass.interactive.notebook:html")(self)
