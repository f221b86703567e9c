"""An image series as a bitmap, and the bar that explains its colours."""

import base64
import struct
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass import Plot
from proofmass_plugins.reporters.appearance import Trace, signed_reach
from proofmass_plugins.reporters.svg.elements import element
from proofmass_plugins.reporters.svg.scales import Scale
from proofmass_plugins.toolkit.arrays import Array

# Colours at even steps along matplotlib's viridis, and Brewer's blue to red.
_RISING = "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725"
_SIGNED = "053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f"
_LEVELS = 255  # the last entry of the palette is clear, for what is missing
_PIXELS_PER_POINT = 2


@dataclass(frozen=True)
class HeatMap:
    """Values of shape (rows, columns), their cells' edges, and their scale of colours."""

    z: Array
    x_edges: Array
    y_edges: Array
    scale: Scale
    colours: str

    @classmethod
    def of(cls, trace: Trace, plot: Plot) -> "HeatMap":
        """Take a series whose x and y are the cells' centres, or their edges."""
        z = np.atleast_2d(np.nan if trace.series.z is None else trace.series.z)
        reach = signed_reach(plot, z)
        values = z if reach is None else [-reach, reach]
        scale = Scale.around([values], bool(plot.z and plot.z.log), margin=0)
        edges = _edges(trace.x, z.shape[1]), _edges(trace.y, z.shape[0])
        return cls(z, *edges, scale, _RISING if reach is None else _SIGNED)

    def cells(self, x: Scale, y: Scale) -> str:
        """Fill the axes."""
        if not self.z.size:
            return ""
        shown = np.isfinite(self.scale(self.z))
        levels = np.where(shown, np.round(self.scale.clipped(self.z) * (_LEVELS - 1)), _LEVELS)
        bordered = np.pad(levels.astype(np.uint8), 1, constant_values=_LEVELS)
        cells = np.ix_(_cell_of_pixels(self.y_edges, y), _cell_of_pixels(self.x_edges, x))
        return self._image(bordered[cells], x.start, x.end, *sorted([y.start, y.end]))

    def bar(self, left: float, right: float, top: float, bottom: float) -> str:
        """Show every colour, with the highest at the top."""
        pixels = np.arange(_LEVELS, dtype=np.uint8)[::-1, None]
        return self._image(pixels, left, right, top, bottom)

    def _image(
        self, pixels: NDArray[np.uint8], left: float, right: float, top: float, bottom: float
    ) -> str:
        encoded = base64.b64encode(_png(pixels, self.colours)).decode()
        place = {"x": left, "y": top, "width": right - left, "height": bottom - top}
        link = f"data:image/png;base64,{encoded}"
        return element("image", "", **place, preserveAspectRatio="none", href=link)


def _edges(centres: Array, count: int) -> Array:
    if len(centres) == count + 1 or not len(centres):
        return centres
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - inner[0], inner, 2 * centres[-1] - inner[-1]]


def _cell_of_pixels(edges: Array, scale: Scale) -> NDArray[np.intp]:
    """Number the cell of each pixel from 1, left to right or top down. Outside is 0 or one more."""
    first, last = sorted([scale.start, scale.end])
    count = max(round((last - first) * _PIXELS_PER_POINT), 1)
    pixels, places = first + (np.arange(count) + 0.5) * (last - first) / count, scale.clipped(edges)
    sign = 1 if places[-1] >= places[0] else -1
    return np.searchsorted(sign * places, sign * pixels)


def _png(pixels: NDArray[np.uint8], colours: str) -> bytes:
    """Encode indices into a palette that runs through the colours."""
    stops = np.frombuffer(bytes.fromhex(colours), np.uint8).reshape(-1, 3)
    at = np.linspace(0, len(stops) - 1, _LEVELS)
    palette = np.zeros((_LEVELS + 1, 3), np.uint8)
    palette[:_LEVELS].T[:] = [np.interp(at, range(len(stops)), part).round() for part in stops.T]
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", pixels.shape[1], pixels.shape[0], 8, 3, 0, 0, 0),
        b"PLTE": palette.tobytes(),
        b"tRNS": b"\xff" * _LEVELS + b"\0",
        b"IDAT": zlib.compress(np.pad(pixels, ((0, 0), (1, 0))).tobytes()),  # no row is filtered
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        for name, data in chunks.items()
    )
