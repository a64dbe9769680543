"""Values as colours, on the same scales as in the figures, with their legends."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_hex, to_rgba_array

from ..plot import fields
from ..plot.fields import Array
from . import markup
from .markup import Markup
from .profile_view import Bins
from .record import COLUMNS, ROWS, Raster

_MARKS = {"out of scope": "#F6E3E3", "no data": "#E6E1D3"}


def blank() -> Array:
    """Give an image without data, on (row from the top, column, RGBA)."""
    return np.broadcast_to(_bytes(_MARKS["no data"]), (ROWS, COLUMNS, 4)).copy()


def curtain(raster: Raster) -> tuple[Array, Markup]:
    """Give the image of a raster and its legend."""
    image, key = blank(), Markup()
    image[:, raster.measured] = 255
    image[raster.out_of_scope] = _bytes(_MARKS["out of scope"])
    if raster.field is not None:
        drawn = np.isfinite(raster.values)
        image[drawn], key = _colors(raster.field, raster.values[drawn])
    present = {"out of scope": raster.out_of_scope.any(), "no data": not raster.measured.all()}
    marks = markup.swatches({name: color for name, color in _MARKS.items() if present[name]})
    return image[::-1], markup.line(key, marks)


def bins(shown: Bins) -> tuple[list[str], Markup]:
    """Give each bin's colour, and the legend."""
    rgba, key = _colors(shown.field, shown.values)
    return [f"#{bytes(color[:3]).hex()}" for color in rgba], markup.line(key)


def _colors(field: xr.DataArray, values: Array) -> tuple[Array, Markup]:
    scale = fields.color_scale(field, values, {})
    mapping = ScalarMappable(Normalize(scale["vmin"], scale["vmax"]), scale["cmap"])
    if classes := fields.flag_colors(field):
        key = markup.swatches(classes)
    else:
        stops = [to_hex(color) for color in mapping.get_cmap()(np.linspace(0, 1, 12))]
        key = markup.color_bar(field, stops, scale["vmin"], scale["vmax"])
    return mapping.to_rgba(values, bytes=True), key


def _bytes(color: str) -> Array:
    return np.rint(255 * to_rgba_array(color)[0]).astype(np.uint8)
