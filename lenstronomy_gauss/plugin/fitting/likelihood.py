"""lenstronomy's likelihood, which can also give itself as residuals."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from lenstronomy.Sampling import likelihood

from ...mixture import Array, ImpossibleModel
from .images import Data, improve

Term = Callable[..., float]

REJECTED = -1e14  # lenstronomy writes -1e15 or -1e18 for minus infinity


def terms(addition: Term | Sequence[Term] | None) -> list[Term]:
    """The functions in a ``custom_logL_addition``, which for us may be a list."""
    if addition is None:
        return []
    return list(addition) if isinstance(addition, Sequence) else [addition]


class _Sum:
    """Adds up terms, and keeps the residuals of those that have them."""

    def __init__(self, terms: list[Any]) -> None:
        self.plain = [term for term in terms if not hasattr(term, "residuals")]
        self.squared: list[Any] = [term for term in terms if hasattr(term, "residuals")]
        self.residuals: list[Array] = []

    def __call__(self, **kwargs: Any) -> float:
        total = sum(term(**kwargs) for term in self.plain)
        if total > REJECTED:
            self.residuals = [np.ravel(term.residuals(**kwargs)) for term in self.squared]
            total -= 0.5 * sum(float(each @ each) for each in self.residuals)
        return total


class _SourceMisses(NamedTuple):
    """How far each image of a point source maps from their mean, over ``sigma``."""

    points: Any
    sigma: float

    def residuals(self, kwargs_lens: Any, kwargs_ps: Any, **_: Any) -> Array:
        lens, misses = self.points._lens_model, [np.empty(0)]
        for kind, z, kwargs in zip(
            self.points.point_source_type_list, self.points._redshift_list, kwargs_ps, strict=True
        ):
            if kind == "LENSED_POSITION":
                lens.change_source_redshift(z)
                source = np.array(
                    lens.ray_shooting(
                        np.array(kwargs["ra_image"]), np.array(kwargs["dec_image"]), kwargs_lens
                    )
                )
                misses.append((source - source.mean(axis=1, keepdims=True)).ravel())
        return np.concatenate(misses) / self.sigma


class Likelihood(likelihood.Likelihood):
    """lenstronomy's arguments and values. A model that cannot exist has minus infinity."""

    def __init__(self, *args: Any, custom_logL_addition: Any = None, **kwargs: Any) -> None:
        self._additions = _Sum(terms(custom_logL_addition))
        super().__init__(*args, custom_logL_addition=self._additions, **kwargs)

    def _class_instances(self, *args: Any, **kwargs: Any) -> None:
        super()._class_instances(*args, **kwargs)
        for band in self.bands.values():
            improve(band)

    @property
    def bands(self) -> dict[int, Any]:
        """The image model of each band that counts, by its place in ``multi_band_list``."""
        if not self._image_likelihood:
            return {}
        simulator = self.image_likelihood.imSim
        if not hasattr(simulator, "_image_model_list"):
            return {0: simulator}
        return {i: band for i, band in enumerate(simulator._image_model_list) if simulator._compute_bool[i]}

    def logL(self, args: Any, verbose: bool = False) -> float:
        try:
            return super().logL(args, verbose)
        except ImpossibleModel:
            return -math.inf

    def of_rows(self, vectors: Array) -> Array:
        """The log-likelihood of each row of parameters; minus infinity where lenstronomy rejects it."""
        values = np.array([self.logL(vector) for vector in vectors], dtype=float)
        return np.where(values > REJECTED, values, -np.inf)

    def split(self, vector: Array) -> tuple[Array, float]:
        """Residuals over their errors, and the rest: the log-likelihood is ``rest - sum(residuals**2) / 2``.

        The residuals are the images' pixels, then those of the additions. Raises `ImpossibleModel`.
        """
        total = self.log_likelihood(self.param.args2kwargs(vector))
        if not REJECTED < total < math.inf:
            raise ImpossibleModel(f"the log-likelihood is {total:g}")
        pixels = [band.Data.residuals for band in self.bands.values()]
        residuals = np.concatenate([np.empty(0), *pixels, *self._additions.residuals])
        return residuals, float(total + 0.5 * residuals @ residuals)

    def penalties(self, vector: Array) -> list[str]:
        """A sentence for each of lenstronomy's flat penalties that a model bears. No gradient leads out."""
        kwargs, found = self.param.args2kwargs(vector), []
        if self._image_likelihood and self._kwargs_image_likelihood["check_positive_flux"]:
            self.log_likelihood(kwargs)
            pixels = sum(band.Data.residuals @ band.Data.residuals for band in self.bands.values())
            if self.image_likelihood.logL(**kwargs)[0] + pixels / 2 < -5e4:
                found.append("the best fit has a negative amplitude, which check_positive_flux forbids")
        lists = (kwargs[f"kwargs_{part}"] for part in ("lens", "ps", "special"))
        if self._position_likelihood.logL(*lists) < -900:
            found.append(
                "the best fit misses the point sources' positions, or breaks a limit on their images"
            )
        return found

    def without_poles(self) -> "Likelihood | None":
        """A similar likelihood to search with first, if this one ties a point source's images to one source.

        lenstronomy weighs each image's miss by its magnification, which walls it in between critical curves.
        """
        if not self._position_likelihood._source_position_likelihood:
            return None
        other = copy.copy(self)
        positions = other._position_likelihood = copy.copy(self._position_likelihood)
        positions._source_position_likelihood = False
        misses = _SourceMisses(self.PointSource, positions._source_position_sigma)
        other._additions = _Sum([*self._additions.plain, *self._additions.squared, misses])
        other._custom_logL_addition = other._additions
        return other

    def without_residuals(self) -> "Likelihood":
        """The terms that have no residuals and need no image: priors, positions, time delays and the like."""
        if self._tracer_likelihood:
            raise ValueError("least squares cannot take tracer_likelihood; use PSO and emcee")
        if not all(isinstance(band.Data, Data) for band in self.bands.values()):
            raise ValueError("least squares needs independent pixels, likelihood_method='diagonal'")
        if self.param._solver_type == "PROFILE_SHEAR" and "gamma1_lens1" in self.param.num_param()[1]:
            raise ValueError(
                "solver_type='PROFILE_SHEAR' sets the shear's angle, so gamma1 and gamma2 have no best fit: "
                "use SHEAR_GAMMA_PSI"
            )
        rest = copy.copy(self)
        rest._image_likelihood = False
        rest._custom_logL_addition = _Sum(self._additions.plain)
        return rest
