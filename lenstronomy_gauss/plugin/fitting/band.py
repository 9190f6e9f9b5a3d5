"""One band's linear images, rendered by lenstronomy's models with less work than it takes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from lenstronomy.ImSim.Numerics.convolution import PixelKernelConvolution

from ...imaging.blur import Blur
from ...imaging.gaussians import brightnesses
from ...mixture import Array, GaussianMixture
from ..readers.table import Kwargs


class Lists(NamedTuple):
    """lenstronomy's lists of parameters, in the order that its image models take them."""

    kwargs_lens: Any = None
    kwargs_source: Any = None
    kwargs_lens_light: Any = None
    kwargs_ps: Any = None
    kwargs_extinction: Any = None
    kwargs_special: Any = None


class Band:
    """Images of unit amplitude, as rows of unmasked pixels. Light is rendered again only when it changes.

    ``model`` is lenstronomy's ``SingleBandMultiModel``.
    """

    def __init__(self, model: Any) -> None:
        self.model, self.mask, self.data = model, model.likelihood_mask, model.data_response
        self._points = x, _ = model.ImageNumerics.coordinates_evaluate
        chosen, count = model._index_lens_light, len(model.LensLightModel.profile_type_list)
        self.light_indexes = list(range(count) if chosen is None else chosen)
        grid, convolution = model.ImageNumerics.grid_class, model.ImageNumerics.convolution_class
        self._cells = np.full(x.size, 1 / grid._supersampling_factor)
        self._cells[: getattr(grid, "_num_low_res", 0)] = 1
        self._blur = None
        if type(convolution) is PixelKernelConvolution and convolution._type != "grid":
            self._blur = Blur(convolution._kernel, self._binned(0 * x).shape)
        self._recent: dict[Any, dict[Any, Array]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Band, (self.model,)

    def source(self, lists: Lists) -> Array:
        """The lensed source."""
        model, special = self.model, lists.kwargs_special
        lens, source, _, _, dust = model.select_kwargs(*lists)
        lensed = model.source_mapping.image_flux_split(*self._points, lens, source, special)[0]
        passed = model._extinction.extinction(*self._points, kwargs_extinction=dust, kwargs_special=special)
        return self._observed([image * passed for image in lensed] if np.any(passed != 1) else lensed)

    def point_sources(self, lists: Lists) -> Array:
        """The point sources."""
        lens, _, _, points, _ = self.model.select_kwargs(*lists)
        *spots, _ = self.model.point_source_linear_response_set(points, lens, lists.kwargs_special, False)
        render = self.model.ImageNumerics.point_source_rendering
        return self._unmasked([render(*spot) for spot in zip(*spots, strict=True)])

    def light(self, index: int, kwargs: Kwargs) -> Array:
        """One entry of the lens light model list."""
        shape, own = {key: kwargs[key] for key in kwargs if key != "amp"}, self.light_indexes.index(index)
        split, entries = self.model.LensLightModel.functions_split, [shape] * len(self.light_indexes)
        return self._cached(index, shape, lambda: self._observed(split(*self._points, entries, k=own)[0]))

    def gaussians(self, light: GaussianMixture) -> Array:
        """Each of these Gaussians, with its own amplitude."""
        return self._observed(self._brightnesses(light))

    def summed(self, index: int, kwargs: Kwargs, read: Callable[..., Any]) -> Array:
        """An entry that ``read`` turns into Gaussians, with its amplitudes. They are blurred as one."""

        def render() -> Array:
            return self._observed([self._brightnesses(*read(**kwargs)).sum(axis=0)])[0]

        return self._cached((index, "summed"), kwargs, render)

    def _brightnesses(self, light: GaussianMixture) -> Array:
        x, y = self._points
        return brightnesses(light, x, y, self.model.Data.transform_pix2angle, self._cells)

    def _cached(self, name: Any, kwargs: Kwargs, render: Callable[[], Array]) -> Array:
        recent = self._recent.setdefault(name, {})
        key = tuple((parameter, np.asarray(value).tobytes()) for parameter, value in kwargs.items())
        recent[key] = rows = recent.pop(key) if key in recent else render()
        if len(recent) > 2:  # a Jacobian goes back and forth between two
            del recent[next(iter(recent))]
        return rows

    def _binned(self, brightness: Array) -> Array:
        return self.model.ImageNumerics._numerics_subframe.re_size_convolve(brightness, unconvolved=True)

    def _observed(self, images: Any) -> Array:
        numerics, blur = self.model.ImageNumerics, self._blur
        if blur is None:
            return self._unmasked([numerics.re_size_convolve(each) for each in images])
        return self._unmasked([numerics._complete_frame(blur(self._binned(each))) for each in images])

    def _unmasked(self, images: Sequence[Array]) -> Array:
        rows = np.empty((len(images), self.data.size))
        for row, image in zip(rows, images, strict=True):
            np.multiply(image[self.mask], self.model._flux_scaling, out=row)
        return rows if np.isfinite(rows.sum()) else np.nan_to_num(rows)
