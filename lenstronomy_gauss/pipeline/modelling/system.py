"""The lens system as a value: a band and named components, compiled to lenstronomy's dictionaries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...pixels import resolution
from ...plugin.fitting.lists import parameter_lists
from ...plugin.fitting.steps.sequence import FittingSequence
from ...plugin.lensing.halo_scales import HaloScales, background
from ..components import chosen
from ..components.base import Component, Galaxy, NamedLens
from ..components.light import BEYOND, INSIDE, LIGHT, gaussian_set
from ..components.stars import Stars
from ..options import Options
from ..priors import Prior
from ..reading.band import Band
from .lens_prior import LensPrior, lens_indexes


@dataclass(frozen=True, eq=False)
class LensSystem:
    """The data, model components and priors with which ``fit`` models one lens.

    Attributes
    ----------
    band
        The square of pixels that is fitted.
    components, priors
        The parts of the model, and their priors by name.
    galaxy
        What is known of the lens galaxy beforehand.
    redshifts
        ``z_lens`` and ``z_source`` by name, if both are known.
    light_draws
        If the stars follow another band, draws of its light. The fit holds the best one, ``galaxy.light``.
    cosmology
        The user's cosmology, if it is not astropy's default.
    """

    band: Band
    components: tuple[Component, ...]
    priors: Mapping[str, Prior]
    galaxy: Galaxy
    redshifts: Mapping[str, Any]
    light_draws: Sequence[dict[str, Any]] = ()
    cosmology: Any = None

    @classmethod
    def of(cls, band: Band, options: Options, lights: Sequence[dict[str, Any]] = ()) -> "LensSystem":
        """Build the system for these options. ``lights`` are another band's best-fit light, then draws."""
        priors, redshifts, distances = options.priors_in_force, dict[str, Any](), None
        if options.z_lens and options.z_source:
            redshifts = {"z_lens": options.z_lens, "z_source": options.z_source}
            distances = background(options.cosmology, **redshifts)
        scales = HaloScales.of(**distances) if distances else None
        components = tuple(kind(priors, scales) for kind in chosen(options.features))
        galaxy = Galaxy(_ellipse(band), distances, next(iter(lights), None), options.log_photometric_mass)
        return cls(band, components, priors, galaxy, redshifts, lights[1:], options.cosmology)

    @property
    def indexes(self) -> dict[str, int]:
        """The index of each lens model in ``kwargs_lens``, by its name."""
        return lens_indexes(self.components)

    @property
    def stars(self) -> Stars | None:
        """The stellar component, or None if one power law describes all the mass."""
        return next((each for each in self.components if isinstance(each, Stars)), None)

    def columns(self, draws: Sequence[Mapping[str, Any]]) -> NamedLens:
        """The draws' lens parameters as arrays, by the name of the model and then of the parameter."""
        columns = {}
        for name, index in self.indexes.items():
            entries = [draw["kwargs_lens"][index] for draw in draws]
            keys = (key for key, value in entries[0].items() if not isinstance(value, list))
            columns[name] = {key: np.array([entry[key] for entry in entries]) for key in keys}
        return columns

    def prior_terms(self, kwargs_model: Mapping[str, Any]) -> dict[str, Any]:
        """The `LensPrior`, and the components' further terms by the name of their prior."""
        terms: dict[str, Any] = {"lens": LensPrior(self.components)}
        for component in self.components:
            terms |= component.terms(kwargs_model, self.galaxy)
        return terms

    def sequence(self) -> FittingSequence:
        """A new fit of this system, which has yet to find the lens."""
        band, lenses = self.band, [lens for each in self.components for lens in each.lens_models(self.galaxy)]
        gaussians = INSIDE + BEYOND if self.stars and not self.galaxy.light else INSIDE
        model = {
            "lens_model_list": [lens.model for lens in lenses],
            "lens_profile_kwargs_list": [dict(lens.options) for lens in lenses],
            "lens_light_model_list": [LIGHT, "UNIFORM"],
            "lens_light_profile_kwargs_list": [{"n_comp": gaussians}, {}],
            **self.redshifts,
            **({"cosmo": self.cosmology} if self.cosmology else {}),
        }
        narrowest = 0.5 * band.pixel_scale * resolution(band.psf)
        light = gaussian_set(narrowest, _half_side(band), gaussians) | self.galaxy.ellipse
        params = {
            "lens_model": parameter_lists(*(lens.parameters for lens in lenses)),
            "lens_light_model": parameter_lists(light, {}),
        }
        logarithmic = [[i, [*lens.logarithmic]] for i, lens in enumerate(lenses) if lens.logarithmic]
        terms = [*self.prior_terms(model).values()]
        likelihood = {"image_likelihood_mask_list": [band.unmasked], "custom_logL_addition": terms}
        data = {"multi_band_list": [band.for_lenstronomy()], "multi_band_type": "single-band"}
        return FittingSequence(
            data, model, {"log_sampling_lens": logarithmic}, likelihood, params, verbose=False
        )


def _half_side(band: Band) -> float:
    return len(band.image) * band.pixel_scale / 2


def _ellipse(band: Band) -> dict[str, Any]:
    """The start and limits of an ellipse that may lie anywhere in the band."""
    (x, y), reach = band.angles(np.full(2, (len(band.image) - 1) / 2)), _half_side(band)
    center = {"center_x": (x, x - reach, x + reach), "center_y": (y, y - reach, y + reach)}
    return {"e1": (0.0, -0.6, 0.6), "e2": (0.0, -0.6, 0.6), **center}
