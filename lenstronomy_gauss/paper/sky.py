"""A square field on the sky, for plotting maps."""

from typing import Any

import numpy as np
from lenstronomy.LensModel.lens_model import LensModel
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from lenstronomy_gauss.mixture import Array


class Sky:
    """A square field of 200 x 200 pixels that extends ``half_width`` arcsec from the origin in x and y."""

    def __init__(self, half_width: float) -> None:
        self.half_width = half_width
        self.x, self.y = self._grid(200)

    def frame(self, axes: Axes, title: str) -> None:
        """Set a panel's title and axis labels, and its limits to those of this field."""
        limits = (-self.half_width, self.half_width)
        axes.set(
            title=title, xlim=limits, ylim=limits, aspect="equal", xlabel="x (arcsec)", ylabel="y (arcsec)"
        )

    def show(self, axes: Axes, title: str, values: Array, label: str = "", **style: Any) -> AxesImage:
        """Draw a map of this field in a panel, with a colour bar if ``label`` is given."""
        self.frame(axes, title)
        edge = self.half_width
        image = axes.imshow(values, origin="lower", extent=(-edge, edge, -edge, edge), **style)
        if label:
            axes.figure.colorbar(image, label=label)
        return image

    def arrows(self, axes: Axes, lens: LensModel, kwargs_lens: list[dict[str, Any]], shrink: float) -> None:
        """Draw the deflection as arrows from images toward their sources, scaled down by ``shrink``."""
        x, y = self._grid(10)
        alpha_x, alpha_y = lens.alpha(x, y, kwargs_lens)
        axes.quiver(x, y, -alpha_x, -alpha_y, color="green", angles="xy", scale_units="xy", scale=shrink)

    def _grid(self, count: int) -> tuple[Array, Array]:
        axis = self.half_width * (2 * np.arange(count) + 1 - count) / count
        x, y = np.meshgrid(axis, axis)
        return x, y
