"""lenstronomy's image of one band, computed with less work, and with its residuals kept."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from lenstronomy.Data.imaging_data import ImageData
from lenstronomy.ImSim.de_lens import get_param_WLS
from lenstronomy.ImSim.MultiBand.single_band_multi_model import SingleBandMultiModel
from lenstronomy.ImSim.Numerics.convolution import PixelKernelConvolution
from scipy import fft

from ...mixture import Array

Kwargs = Mapping[str, Any]


def improve(model: SingleBandMultiModel) -> None:
    """Put the classes below in the place of lenstronomy's, where they give its results."""
    if model.Data.likelihood_method() != "diagonal":
        return
    model.Data.__class__ = Data
    if model.linear_solver and not model._pixelbased_bool:
        model.__class__ = Band
    blur = model.ImageNumerics.convolution_class
    if type(blur) is PixelKernelConvolution and blur._type != "grid":
        blur.__class__ = _Convolution


class Data(ImageData):
    """An image that keeps the residuals, over their noise, of the model it last scored."""

    residuals: Array | None = None

    def log_likelihood(self, model: Array, mask: Any, additional_error_map: Any = 0) -> float:
        variance = self.C_D_model(model) + np.abs(additional_error_map)
        residuals = self.residuals = (self.data - model)[mask] / np.sqrt(variance[mask])
        return -0.5 * float(residuals @ residuals)


class Band(SingleBandMultiModel):
    """A band that renders and blurs a component of the lens light only when its shape has changed."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_rendered"}

    @functools.cached_property
    def _rendered(self) -> list[dict[Any, Array]]:
        return [{} for _ in self.LensLightModel.profile_type_list]

    def light_images(self, kwargs_light: Sequence[Kwargs]) -> list[Array]:
        """For each of this band's lens light models, the unmasked pixels of each unit amplitude."""
        images = []
        for k, recent in enumerate(self._rendered):
            shape = (item for item in kwargs_light[k].items() if item[0] != "amp")
            key = tuple((name, np.asarray(value).tobytes()) for name, value in shape)
            if (rows := recent.pop(key, None)) is None:
                x, y = self.ImageNumerics.coordinates_evaluate
                rows = self._observed(self.LensLightModel.functions_split(x, y, kwargs_light, k=k)[0])
            recent[key] = rows
            if len(recent) > 2:  # a Jacobian goes back and forth between two
                del recent[next(iter(recent))]
            images.append(rows)
        return images

    def linear_response_matrix(
        self,
        kwargs_lens: Any = None,
        kwargs_source: Any = None,
        kwargs_lens_light: Any = None,
        kwargs_ps: Any = None,
        kwargs_extinction: Any = None,
        kwargs_special: Any = None,
    ) -> Array:
        """A row for each amplitude: those of the source, the lens light and the point sources, in turn."""
        lens, source, light, points, dust = self.select_kwargs(
            kwargs_lens, kwargs_source, kwargs_lens_light, kwargs_ps, kwargs_extinction
        )
        numerics = self.ImageNumerics
        x, y = numerics.coordinates_evaluate
        lensed = self.source_mapping.image_flux_split(x, y, lens, source, kwargs_special)[0]
        passed = self._extinction.extinction(x, y, kwargs_extinction=dust, kwargs_special=kwargs_special)
        if np.any(passed != 1):
            lensed = [image * passed for image in lensed]
        *spots, _ = self.point_source_linear_response_set(points, lens, kwargs_special, with_amp=False)
        spots = [numerics.point_source_rendering(*spot) for spot in zip(*spots, strict=True)]
        return np.concatenate([self._observed(lensed), *self.light_images(light), self._unmasked(spots)])

    def likelihood_data_given_model(
        self,
        kwargs_lens: Any = None,
        kwargs_source: Any = None,
        kwargs_lens_light: Any = None,
        kwargs_ps: Any = None,
        kwargs_extinction: Any = None,
        kwargs_special: Any = None,
        source_marg: bool = False,
        linear_prior: Any = None,
        check_positive_flux: bool = False,
        linear_solver: bool | None = None,
    ) -> tuple[float, Array | None]:
        lists = (kwargs_lens, kwargs_source, kwargs_lens_light, kwargs_ps)
        if linear_solver is False:
            return super().likelihood_data_given_model(
                *lists, kwargs_extinction, kwargs_special, linear_solver=False
            )
        response = self.linear_response_matrix(*lists, kwargs_extinction, kwargs_special)
        variance, psf_error = self.error_response(kwargs_lens, kwargs_ps, kwargs_special)
        amplitudes, covariance, pixels = get_param_WLS(
            response.T, 1 / variance, self.data_response, inv_bool=source_marg
        )
        if amplitudes.size and not amplitudes.any() and not source_marg:
            amplitudes = _degenerate_solution(
                response / np.sqrt(variance), self.data_response / np.sqrt(variance)
            )
            pixels = amplitudes @ response
        own = self.update_linear_kwargs(amplitudes, *lists)
        solved = (self.array_masked2image(pixels), psf_error, covariance, amplitudes, *own)
        options = (source_marg, linear_prior, check_positive_flux)
        return self.likelihood_data_given_model_solution(*solved, *options), amplitudes

    def _observed(self, brightnesses: Sequence[Array]) -> Array:
        return self._unmasked([self.ImageNumerics.re_size_convolve(each) for each in brightnesses])

    def _unmasked(self, images: Sequence[Array]) -> Array:
        mask = self.likelihood_mask
        rows = np.empty((len(images), np.count_nonzero(mask)))
        for row, image in zip(rows, images, strict=True):
            np.multiply(image[mask], self._flux_scaling, out=row)
        return rows if np.isfinite(rows.sum()) else np.nan_to_num(rows)


def _degenerate_solution(rows: Array, data: Array) -> Array:
    """lenstronomy gives up on a nearly singular basis, such as Gaussians wider than the image, with a blank
    model. The likelihood would be flat there, and a fit would stay where it started."""
    norms = np.maximum(np.linalg.norm(rows, axis=1), 1e-150)
    return np.linalg.lstsq(rows.T / norms, data, rcond=1e-9)[0] / norms


class _Convolution(PixelKernelConvolution):
    """Pads by half the kernel, since what wraps around is cut off, and skips the rows of the padding."""

    _image_shape: tuple[int, ...] = ()

    def convolution2d(self, image: Array) -> Array:
        if image.shape != self._image_shape:
            sizes = zip(image.shape, self._kernel.shape, strict=True)
            self._padded = [fft.next_fast_len(max(n + k // 2, k), real=True) for n, k in sizes]
            self._spectrum = fft.rfft2(self._kernel.astype(float), self._padded)
            self._image_shape = image.shape
        (height, width), (top, left) = self._padded, ((k - 1) // 2 for k in self._kernel.shape)
        spectrum = fft.fft(fft.rfft(image, width), height, axis=0, overwrite_x=True)
        spectrum *= self._spectrum
        rows = fft.ifft(spectrum, axis=0, overwrite_x=True)[top : top + image.shape[0]]
        return fft.irfft(rows, width)[:, left : left + image.shape[1]]
