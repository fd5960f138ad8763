"""Draw a plot as an SVG image that the page holds within itself, so that the report is a single file."""

import io
from base64 import b64encode
from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

# Widths in inches, for plots that stand one, two or three to a row of the page.
FULL_WIDTH = 8
HALF_WIDTH = 4.9
THIRD_WIDTH = 3.3
AXIS_MARGIN = 0.05  # of the range, above and below plots that share a scale. It is matplotlib's own default.
_RASTER_DPI = 150  # only heat maps are drawn as pixels. More would be sharper, and make a larger file.


def image(draw: Callable[[Axes], object], width: float, height: float) -> str:
    """Return what `draw` plots on new axes, as a data URL for an <img> tag. The size is in inches."""
    figure = Figure((width, height), layout="constrained")
    draw(figure.add_subplot())
    for mesh in figure.findobj(QuadMesh):
        mesh.set_rasterized(True)  # a browser leaves seams between cells that are drawn one by one
    content = io.BytesIO()
    # With no date in it, the same analysis always gives the same file.
    figure.savefig(content, format="svg", dpi=_RASTER_DPI, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + b64encode(content.getvalue()).decode()
