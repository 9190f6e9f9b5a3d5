"""The lens light that fits an image best with no negative amplitude."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.optimize import nnls

from ...mixture import Array, GaussianMixture
from ..readers.table import light_reader
from .images import Band
from .likelihood import Likelihood

Kwargs = Mapping[str, Any]

_UNCONSTRAINED = 0.3  # the scatter of the total light


class Starlight:
    """The components of one band's lens light that stars follow: by default, all but the sky."""

    def __init__(
        self, likelihood: Likelihood, kwargs_model: Kwargs, band: int, light_indexes: Sequence[int] | None
    ) -> None:
        if band not in likelihood.bands:
            raise ValueError(f"band must be one of the fitted bands, {list(likelihood.bands)}, got {band!r}")
        if likelihood.param.linear_solver and not isinstance(likelihood.bands[band], Band):
            raise ValueError("follow_light takes neither a pixel-based source nor interferometric data")
        self._models = kwargs_model.get("lens_light_model_list") or []
        options = kwargs_model.get("lens_light_profile_kwargs_list") or [{}] * len(self._models)
        self._options = [dict(each or {}) for each in options]
        self._band, in_band = band, likelihood.bands[band]._index_lens_light
        self._in_band = list(range(len(self._models)) if in_band is None else in_band)
        if stray := set(light_indexes or ()) - set(self._in_band):
            raise ValueError(f"light_indexes must be among {self._in_band}, got {sorted(stray)}")
        chosen = self._in_band if light_indexes is None else sorted(set(light_indexes))
        readers = {i: light_reader(self._models[i], self._options[i]) for i in chosen}
        self._readers = {i: reader for i, reader in readers.items() if reader is not None}
        if not self._readers:
            raise ValueError("follow_light needs a lens light model that is not the sky")

    def arguments(self, kwargs_light: list[Kwargs]) -> dict[str, Any]:
        """Those of STARS_GAUSS_DEC's constructor."""
        return {
            "light_model_list": [self._models[i] for i in self._readers],
            "kwargs_light": kwargs_light,
            "light_profile_kwargs_list": [self._options[i] for i in self._readers],
        }

    def fitted(
        self, likelihood: Likelihood, vector: Array, lensed: bool = True, draws: int = 0
    ) -> list[list[Kwargs]]:
        """The ``kwargs_light`` that fits at ``vector``, in a list; or one for each of ``draws`` other noises.

        Without ``lensed``, the source is left out, so that no lens model is needed.
        """
        kwargs = likelihood.param.args2kwargs(vector) if lensed else _light_alone(likelihood.param, vector)
        light = kwargs["kwargs_lens_light"]
        if not likelihood.param.linear_solver:  # the amplitudes are among the parameters
            return [[dict(light[i]) for i in self._readers]] * max(draws, 1)
        owners, solutions = self._amplitudes(likelihood.bands[self._band], kwargs, draws)
        return [
            [{**light[i], "amp": np.squeeze(amplitudes[owners == i])[()]} for i in self._readers]
            for amplitudes in solutions
        ]

    def doubts(self, likelihood: Likelihood, vector: Array) -> list[str]:
        """A sentence, if the lights that the image allows differ much in their total."""
        fluxes = [self._flux(light) for light in self.fitted(likelihood, vector, draws=100)]
        scatter = np.std(fluxes) / self._flux(self.fitted(likelihood, vector)[0])
        if scatter < _UNCONSTRAINED:
            return []
        return [
            f"the image does not constrain the stars' outer light: the total is uncertain by {scatter:.0%}, "
            "which kinematics and total masses feel. Narrow the widest component, or fix the sky"
        ]

    def _flux(self, light: list[Kwargs]) -> float:
        parts = [
            part for read, own in zip(self._readers.values(), light, strict=True) for part in read(**own)
        ]
        return sum(part.masses.sum() for part in parts if isinstance(part, GaussianMixture))

    def _amplitudes(self, band: Band, kwargs: Kwargs, draws: int) -> tuple[Array, list[Array]]:
        """Non-negative least squares for the stars, with every other amplitude free; and whose each is."""
        images = band.light_images([kwargs["kwargs_lens_light"][i] for i in self._in_band])
        owners = np.repeat(self._in_band, [len(rows) for rows in images])
        if "kwargs_lens" in kwargs:
            lists = {key: value for key, value in kwargs.items() if key != "kwargs_tracer_source"}
            band.reset_point_source_cache(False)
            response = band.linear_response_matrix(**lists)
            variance, _ = band.error_response(
                lists["kwargs_lens"], lists["kwargs_ps"], lists["kwargs_special"]
            )
            before = int(band.SourceModel.num_param_linear(band.select_kwargs(**lists)[1]))
            owners = np.pad(owners, (before, len(response) - before - owners.size), constant_values=-1)
        else:
            response, variance = np.concatenate(images), band.image2array_masked(band.Data.C_D)
        stellar = np.isin(owners, list(self._readers))
        weighted = np.vstack([response[~stellar], response[stellar], band.data_response]) / np.sqrt(variance)
        # Below the free amplitudes' rows, the triangle holds the same problem with those projected out.
        free = np.count_nonzero(~stellar)
        (triangle,) = qr(weighted.T, mode="r", overwrite_a=True, check_finite=False)
        size = len(weighted) - 1
        matrix, target = triangle[free:size, free:size], triangle[free:size, size]
        best = _nnls(matrix, target)
        if not best.any():
            raise ValueError("the lens light has no positive amplitude: is it centred on the galaxy?")
        noises = np.random.default_rng(0).standard_normal((draws, target.size))
        return owners[stellar], [_nnls(matrix, matrix @ best + noise) for noise in noises] or [best]


def _light_alone(param: Any, vector: Array) -> dict[str, Any]:
    """lenstronomy's ``args2kwargs`` may trace rays, which stars without light cannot."""
    place = param.lens_params.num_param()[0] + param.source_params.num_param()[0]
    light = param.lens_light_params.get_params(vector, place)[0]
    return {
        "kwargs_lens_light": param._update_joint_param(light, light, param._joint_lens_light_with_lens_light)
    }


def _nnls(matrix: Array, target: Array) -> Array:
    norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    return nnls(matrix / norms, target, maxiter=100 * target.size)[0] / norms
