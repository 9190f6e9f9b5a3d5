"""lenstronomy's likelihood, extended to give the whitened residuals that least squares needs."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from lenstronomy.Sampling import likelihood

from ....mixture import Array, ImpossibleModel
from ...kinematics.likelihood import KinematicLikelihood
from ..bands.masks import masked_bands
from ..measuring.terms import Term
from .images import Images
from .parameters import Parameters
from .point_sources import Delays, FluxRatios, Positions
from .residuals import REJECTED, Residuals


def terms(kwargs_likelihood: Mapping[str, Any]) -> list[Any]:
    """The terms in ``custom_logL_addition``, which here may be one function or a list."""
    if (addition := kwargs_likelihood.get("custom_logL_addition")) is None:
        return []
    return list(addition) if isinstance(addition, Sequence) else [addition]


class _Additions:
    """The sum of a user's terms, which also records the residuals of those that have them."""

    def __init__(self, terms: list[Any], recorded: Residuals) -> None:
        self.terms, self._residuals = terms, recorded
        self._squared = [term for term in terms if hasattr(term, "residuals")]
        # A subclass, or a user's class, may add to its residuals' value, and lenstronomy would see that.
        ours = KinematicLikelihood.__call__, Term.__call__
        self.called = [term for term in terms if callable(term) and type(term).__call__ not in ours]

    def __call__(self, **kwargs: Any) -> float:
        total = sum(term(**kwargs) for term in self.called)
        for term in self._squared if total > REJECTED else ():
            name = "the dispersions" if isinstance(term, KinematicLikelihood) else type(term).__name__
            pulls, rest = term._squares(**kwargs) if isinstance(term, Term) else (term.residuals(**kwargs), 0)
            if getattr(term, "_of_the_light", False):
                self._residuals.priors.append(pulls)
                total -= 0.5 * float(pulls @ pulls)
                continue
            value = rest + self._residuals.enter(getattr(term, "_label", name), np.ravel(pulls))
            total += 0 if any(term is each for each in self.called) else value
        return total

    def rest(self, kwargs: Mapping[str, Any]) -> float:
        """The part of the terms' log-likelihood that their residuals do not account for."""
        total = 0.0
        for term in self.called:
            value = term(**kwargs)
            if hasattr(term, "residuals") and value > REJECTED:
                value = round(value + 0.5 * float(np.sum(np.square(term.residuals(**kwargs)))), 11)
            total += value
        return total


class Likelihood(likelihood.Likelihood):
    """A likelihood with lenstronomy's arguments and values, and minus infinity for an unphysical model.

    Attributes
    ----------
    recorded
        The residuals and penalties of the last evaluation.
    of_the_light
        The terms that are priors on the light's amplitudes.
    has_rest
        Whether `rest` is anything but zero.
    """

    def __init__(
        self, kwargs_data_joint: Mapping[str, Any], kwargs_model: Any, param_class: Parameters, **options: Any
    ) -> None:
        self.recorded = Residuals()
        self._additions = _Additions(terms(options), self.recorded)
        if options.get("image_likelihood", True) and (bands := kwargs_data_joint.get("multi_band_list")):
            masks, fitted = options.get("image_likelihood_mask_list"), options.get("bands_compute")
            if kwargs_data_joint.get("multi_band_type") == "single-band":
                fitted = [index == 0 for index in range(len(bands))]
            bands, options["image_likelihood_mask_list"] = masked_bands(bands, masks, fitted)
            kwargs_data_joint = {**kwargs_data_joint, "multi_band_list": bands}
        priors = any(key.startswith("prior_") and value is not None for key, value in options.items())
        options["custom_logL_addition"] = self._additions
        super().__init__(kwargs_data_joint, kwargs_model, param_class, **options)
        self.of_the_light = [term for term in self._additions.terms if getattr(term, "_of_the_light", False)]
        self.has_rest = priors or bool(self._additions.called) or self._kinematic_2D_likelihood

    def _class_instances(self, *args: Any, **kwargs: Any) -> None:
        magnified = getattr(getattr(self, "_position_likelihood", None), "magnified", True)
        super()._class_instances(*args, **kwargs)  # again on every call, if redshifts are sampled
        self._position_likelihood: Positions = Positions(self._position_likelihood, self.recorded)
        self._position_likelihood.magnified = magnified
        if self._image_likelihood:
            self.image_likelihood: Images = Images(self.image_likelihood, self.recorded, self.param)
        if self._time_delay_likelihood:
            self.time_delay_likelihood: Delays = Delays(self.time_delay_likelihood, self.recorded)
        if self._flux_ratio_likelihood:
            self.flux_ratio_likelihood: FluxRatios = FluxRatios(self.flux_ratio_likelihood, self.recorded)

    @property
    def bands(self) -> dict[int, Any]:
        """lenstronomy's image model of each fitted band, by its index in ``multi_band_list``."""
        bands = self.image_likelihood.bands if self._image_likelihood else {}
        return {index: band.model for index, band in bands.items()}

    @property
    def terms(self) -> list[Any]:
        """The entries of ``custom_logL_addition``."""
        return self._additions.terms

    def with_terms(self, terms: Sequence[Any]) -> "Likelihood":
        """A copy that has these terms in place of its own."""
        other = copy.copy(self)
        other._additions = other._custom_logL_addition = _Additions([*terms], self.recorded)
        return other

    def own_residuals(self, kwargs: Mapping[str, Any]) -> dict[str, Array]:
        """By label, the true residuals of the terms that record rescaled ones for least squares."""
        reshaped = (
            t for t in self._additions.terms if isinstance(t, Term) and type(t)._squares is not Term._squares
        )
        return {term._label: term.residuals(**kwargs) for term in reshaped}

    def logL(self, args: Any, verbose: bool = False) -> float:
        try:
            return super().logL(args, verbose)
        except ImpossibleModel:
            return -math.inf

    def log_likelihood(self, kwargs_return: Mapping[str, Any], verbose: bool = False) -> float:
        total = self._evaluate(kwargs_return, verbose)
        return (
            total + self.image_likelihood.free_value(kwargs_return)
            if self.bands and total > REJECTED
            else total
        )

    def _evaluate(self, kwargs: Mapping[str, Any], verbose: bool = False) -> float:
        self.recorded.clear()
        return np.real(super().log_likelihood(kwargs, verbose))  # numpy 2.5 makes a marginalised one complex

    def of_rows(self, vectors: Array) -> Array:
        """The log-likelihood of each row of parameters; minus infinity where lenstronomy rejects it."""
        values = np.array([self.logL(vector) for vector in vectors], dtype=float)
        return np.where(values > REJECTED, values, -np.inf)

    def split(self, vector: Array, kwargs: Mapping[str, Any] | None = None) -> tuple[Array, float]:
        """The whitened residuals and the remainder, with ``log L = rest - sum(residuals**2) / 2``.

        Free sources are left out. ``kwargs`` are the vector's lists, if they are at hand. Raises
        `ImpossibleModel`.
        """
        total = self._evaluate(kwargs or self.param.args2kwargs(vector))
        if not REJECTED < total < math.inf:
            raise ImpossibleModel(f"the log-likelihood is {total:g}")
        residuals = np.concatenate([np.empty(0), *(entry.residuals for entry in self.recorded.entries)])
        return residuals, float(total + 0.5 * residuals @ residuals)

    def rest(self, kwargs: Mapping[str, Any]) -> float:
        """The log-likelihood of the terms with neither residuals nor an image: priors and user functions."""
        total = self._additions.rest(kwargs) + self._prior_likelihood.logL(**kwargs)
        if self._kinematic_2D_likelihood:
            lists = (kwargs[f"kwargs_{part}"] for part in ("lens", "lens_light", "special"))
            total += self.kinematic_2D_likelihood.logL(*lists)
        return total
