"""A plot as an image that the page holds within itself."""

import io
from base64 import b64encode
from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure


def image(draw: Callable[[Axes], object], width: float, height: float) -> str:
    figure, content = Figure((width, height), layout="constrained"), io.BytesIO()
    draw(figure.add_subplot())
    for mesh in figure.findobj(QuadMesh):
        mesh.set_rasterized(True)  # a browser leaves seams between cells that are drawn one by one
    figure.savefig(content, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + b64encode(content.getvalue()).decode()
