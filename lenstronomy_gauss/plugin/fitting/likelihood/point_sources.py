"""lenstronomy's terms for point sources, with its values, that also give their residuals."""

from typing import Any

import numpy as np
from lenstronomy.Sampling.Likelihoods.flux_ratio_likelihood import FluxRatioLikelihood
from lenstronomy.Sampling.Likelihoods.position_likelihood import PositionLikelihood
from lenstronomy.Sampling.Likelihoods.time_delay_likelihood import TimeDelayLikelihood

from ....mixture import Array
from .residuals import REJECTED, Recording

_PENALTY = 1e3  # lenstronomy's, for each image beyond source_position_tolerance, and the least of its kind


def source_offsets(lens: Any, x: Any, y: Any, kwargs_lens: Any, models: Any = None) -> Array:
    """The images' source positions less their mean, in rows x and y. ``models`` has each image's lenses."""
    sources = _at_images(lens.ray_shooting, x, y, kwargs_lens, models)
    return sources - sources.mean(axis=1, keepdims=True)


def _at_images(method: Any, x: Any, y: Any, kwargs_lens: Any, models: Any) -> Array:
    if models is None:
        return np.array(method(np.asarray(x, float), np.asarray(y, float), kwargs_lens))
    return np.transpose([method(*image, kwargs_lens, k=k) for *image, k in zip(x, y, models, strict=False)])


def _whitened(differences: Array, errors: Array) -> Array:
    """The differences whitened by ``errors``, which are standard deviations or a covariance matrix."""
    if errors.ndim < 2:
        return differences / errors
    return np.linalg.solve(np.linalg.cholesky(errors), differences)


class Delays(Recording, TimeDelayLikelihood):
    """The time-delay likelihood. For bimodal measurements, it records the residuals of the nearer mode."""

    def logL(self, *args: Any, **kwargs: Any) -> float:
        self._found: list[Array] = []
        value = super().logL(*args, **kwargs)
        if self._found and self._bimodal_measurement:
            self._found = [min(self._found, key=lambda residuals: residuals @ residuals)]
        self._residuals.enter("the time delays", np.concatenate([np.empty(0), *self._found]))
        return value

    def _log_delay_masked(self, delay_days: Array, mask: np.ndarray, i: int) -> float:
        value = super()._log_delay_masked(delay_days, mask, i)
        if value > REJECTED:
            differences, errors = (
                delay_days[1:] - delay_days[0] - self._delays_measured[i],
                self._delays_errors[i],
            )
            self._found.append(_whitened(differences[mask], errors[np.ix_(*errors.ndim * [mask])]))
        return value


class FluxRatios(Recording, FluxRatioLikelihood):
    """The flux-ratio likelihood. A covariance matrix refers to the logarithms of the ratios."""

    def _logL(self, flux_ratios: Array, k: int = 0) -> float:
        value, measured, errors = (
            super()._logL(flux_ratios, k),
            self._flux_ratios[k],
            self._flux_ratio_errors[k],
        )
        if value > REJECTED:
            differences = flux_ratios - measured if errors.ndim < 2 else np.log(flux_ratios / measured)
            self._residuals.enter("the flux ratios", _whitened(differences, errors))
        return value


class Positions(Recording, PositionLikelihood):
    """The likelihood of the image positions, and of their scatter in the source plane."""

    magnified = True
    """Whether the source-plane scatter is weighted by the magnification, as in lenstronomy. That traps each
    image between critical curves, so a search begins without it."""

    def logL(self, *args: Any, **kwargs: Any) -> float:
        first, value = len(self._residuals.entries), super().logL(*args, **kwargs)
        chi2 = sum(entry.residuals @ entry.residuals for entry in self._residuals.entries[first:])
        if value + chi2 / 2 < -0.9 * _PENALTY:
            self._residuals.penalties.append(
                "the best fit misses the point sources' positions, or breaks a limit on their images"
            )
        return value

    def astrometric_likelihood(self, kwargs_ps: Any, kwargs_special: Any, sigma: Any) -> float:
        if not (len(kwargs_ps) and "ra_image" in kwargs_ps[0] and "delta_x_image" in kwargs_special):
            return 0.0
        shifts = np.array([kwargs_special["delta_x_image"], kwargs_special["delta_y_image"]])
        return self._residuals.enter("the astrometry", (shifts / sigma).ravel())

    def image_position_likelihood(self, kwargs_ps: Any, kwargs_lens: Any, sigma: Any) -> float:
        found = self._pointSource.image_position(kwargs_ps, kwargs_lens, original_position=True)
        residuals = [np.empty(0)]
        for model, measured in zip(found, (self._ra_image_list, self._dec_image_list), strict=True):
            for k, own in enumerate(model):
                count = min(len(own), len(measured[k]))
                residuals.append(np.subtract(own[:count], measured[k][:count]) / sigma)
        return self._residuals.enter("the images' positions", np.concatenate(residuals))

    def source_position_likelihood(
        self,
        kwargs_lens: Any,
        kwargs_ps: Any,
        sigma: float,
        hard_bound_rms: Any = None,
        verbose: bool = False,
    ) -> float:
        points, lens, value = self._pointSource, self._lensModel, 0.0
        for k, kwargs in enumerate(kwargs_ps):
            if "ra_image" not in kwargs or points.point_source_type_list[k] != "LENSED_POSITION":
                continue
            lens.change_source_redshift(points._redshift_list[k])
            images = (kwargs["ra_image"], kwargs["dec_image"], kwargs_lens, points.k_list(k))
            x, y = offsets = source_offsets(lens, *images)
            if self.magnified:
                if hard_bound_rms is not None:
                    value -= _PENALTY * np.count_nonzero(np.hypot(x, y) > hard_bound_rms)
                xx, xy, yx, yy = _at_images(lens.hessian, *images)
                if not (determinant := (1 - xx) * (1 - yy) - xy * yx).all():
                    return 10 * REJECTED
                offsets = np.array([(1 - yy) * x + yx * y, xy * x + (1 - xx) * y]) / determinant
            value += self._residuals.enter("the images of one point source", offsets.ravel() / sigma)
        return value
