"""The dark halo: an NFW profile, given by its mass if there are redshifts and in angular units if not."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ...mixture import Array
from ...plugin.fitting.measuring.summary import Summary
from ...plugin.fitting.measuring.terms import MassConcentration, StellarToHaloMass, Term
from ...plugin.lensing.haloes import BY_MASS, CONTRACTED
from ..priors import Default, Prior
from .alignment import ALIGNMENT, alignment
from .base import Component, Galaxy, LensModel, NamedLens, Pulls

_LARGEST_OFFSET = 4  # of the halo alone, in units of the prior's width for all the mass
_SHAPE = ALIGNMENT | {"halo_ellipticity": Default(Prior(0, 0.2), "the same of the halo alone", "centred")}


class _Halo(Component):
    """An NFW halo beside the stars.

    The stars have the light's shape exactly, so only the halo can depart from it. A prior on the halo's own
    shape would make any twist of the galaxy favour a heavier halo. So the prior is on the total mass's shape,
    and narrows for the halo as its mass fraction grows.
    """

    names = ("halo",)

    def angles(self, halo: Mapping[str, Any]) -> tuple[Any, Any]:
        """The halo's ``Rs`` and ``alpha_Rs`` in arcsec, before any contraction."""
        raise NotImplementedError

    def pulls(self, lens: NamedLens, light: Mapping[str, Any]) -> dict[str, Pulls]:
        return alignment(lens["halo"], light, *self._widths(lens))

    def log_normalisation(self, lens: NamedLens) -> Any:
        ellipticity, offset = self._widths(lens)
        return -2 * np.log(ellipticity * offset)

    def non_centred(
        self, lens: NamedLens, light: Mapping[str, Any]
    ) -> dict[tuple[str, str], tuple[Any, Any]]:
        """The non-centred parameters: an image constrains the total deflection and shape, not the parts."""
        ellipticity, offset = self._widths(lens)
        scales = dict.fromkeys(("e1", "e2"), ellipticity / self.priors["ellipticity"].width)
        scales |= dict.fromkeys(("center_x", "center_y"), offset / self.priors["offset"].width)
        shape = {("halo", key): (light[key], scale) for key, scale in scales.items()}
        return shape | {("stars", "alpha_1"): (-self._deflection(lens), 1.0)}

    def quantities(self, lens: NamedLens, light: Mapping[str, Any], masses: Summary) -> dict[str, Array]:
        """The halo's ellipticity, and the mean of that and the stars' by their masses inside the ring."""
        halo, share = lens["halo"], masses.halo_fraction()
        found = {f"mass_{name}": light[name] + share * (halo[name] - light[name]) for name in ("e1", "e2")}
        return found | {f"halo_{name}": halo[name] for name in ("e1", "e2")}

    def _widths(self, lens: NamedLens) -> tuple[Any, Any]:
        """The widths of the priors on the halo's ellipticity and centre."""
        share = 1 / (1 + 1 / self._odds(lens))
        ellipticity, offset, own = (self.priors[name].width for name in _SHAPE)
        return 1 / np.hypot(share / ellipticity, 1 / own), offset / np.hypot(share, 1 / _LARGEST_OFFSET)

    def _odds(self, lens: NamedLens) -> Any:
        """The ratio of the halo's projected mass to the stellar mass, inside 1 arcsec."""
        return self._deflection(lens) / np.maximum(lens["stars"]["alpha_1"], 1e-9)

    def _deflection(self, lens: NamedLens) -> Any:
        """The deflection of a round halo at 1 arcsec, before any contraction."""
        Rs, alpha_Rs = self.angles(lens["halo"])
        x = np.where(abs(Rs - 1) > 1e-6, Rs, 1 + 1e-6) + 0j  # the formula is 0 / 0 at Rs = 1
        enclosed = (np.arccosh(x) / np.sqrt(1 - x**-2)).real - np.log(2 * Rs)
        return np.maximum(alpha_Rs * Rs * enclosed / (1 - math.log(2)), 1e-9)


class HaloByMass(_Halo):
    """An NFW halo with stellar-to-halo mass and mass-concentration priors, and optional contraction."""

    needs = ("composite", "redshifts")
    defaults: ClassVar = {
        "halo_mass": Default(
            Prior(0, 0.34, -3, 3), "log10 M200, less the stellar-to-halo relation's", "free"
        ),
        "concentration": Default(
            Prior(0, 0.11, -1, 1), "log10 c, less the mass-concentration relation's", "free"
        ),
        "nu": Default(Prior(0, 0.3, -0.3, 1), "the halo's contraction", needs=("contraction",)),
        **_SHAPE,
    }

    def angles(self, halo: Mapping[str, Any]) -> tuple[Any, Any]:
        assert self.scales is not None
        return self.scales.angles(halo["logM"], halo["concentration"])

    def lens_models(self, galaxy: Galaxy) -> list[LensModel]:
        model, parameters = (
            BY_MASS,
            {"logM": (13.3, 10, 16), "concentration": (5.0, 0.5, 100), **galaxy.ellipse},
        )
        if "nu" in self.priors:
            model, parameters["nu"] = CONTRACTED, self.priors["nu"].parameter()
        # With its distances, a stored fit does not depend on astropy's default cosmology.
        return [LensModel(model, parameters, {"cosmo": galaxy.distances}, ("concentration",))]

    def pulls(self, lens: NamedLens, light: Mapping[str, Any]) -> dict[str, Pulls]:
        return super().pulls(lens, light) | self._pulls(nu=[lens["halo"].get("nu")])

    def terms(self, kwargs_model: Mapping[str, Any], galaxy: Galaxy) -> dict[str, Term]:
        mass, concentration = self.priors["halo_mass"], self.priors["concentration"]
        return {
            "halo_mass": StellarToHaloMass(
                kwargs_model,
                log_photometric_mass=galaxy.log_photometric_mass,
                offset=mass.mean,
                scatter=mass.width,
            ),
            "concentration": MassConcentration(
                kwargs_model, offset=concentration.mean, scatter=concentration.width
            ),
        }

    def quantities(self, lens: NamedLens, light: Mapping[str, Any], masses: Summary) -> dict[str, Array]:
        found = {"log_m200": np.log10(masses.m200), "concentration": masses.concentration}
        return (
            super().quantities(lens, light, masses)
            | found
            | ({"nu": lens["halo"]["nu"]} if "nu" in self.priors else {})
        )


class HaloByAngles(_Halo):
    """An NFW halo in angular units, with priors on its scale radius and its halo-to-stellar mass ratio."""

    needs = ("composite", "no redshifts")
    defaults: ClassVar = {
        "scale_radius": Default(Prior(1.2, 0.3, 0, 2.5), "log10 of the halo's Rs in arcsec"),
        "halo_odds": Default(Prior(-0.2, 0.5, -3, 3), "log10 of halo over stars inside 1 arcsec", "free"),
        **_SHAPE,
    }

    def angles(self, halo: Mapping[str, Any]) -> tuple[Any, Any]:
        return halo["Rs"], halo["alpha_Rs"]

    def lens_models(self, galaxy: Galaxy) -> list[LensModel]:
        Rs = 10 ** np.array(self.priors["scale_radius"].parameter())
        radial = {"Rs": tuple(Rs) if Rs.ndim else float(Rs), "alpha_Rs": (1.3, 0.01, 500)}
        return [LensModel("NFW_ELLIPSE_GAUSS_DEC", radial | galaxy.ellipse, logarithmic=("Rs", "alpha_Rs"))]

    def pulls(self, lens: NamedLens, light: Mapping[str, Any]) -> dict[str, Pulls]:
        own = self._pulls(scale_radius=[np.log10(lens["halo"]["Rs"])], halo_odds=[np.log10(self._odds(lens))])
        return super().pulls(lens, light) | own

    def log_normalisation(self, lens: NamedLens) -> Any:
        """The log-normalisation, with the Jacobian from the logarithmic mass ratio to ``alpha_1``."""
        return super().log_normalisation(lens) - np.log(np.maximum(lens["stars"]["alpha_1"], 1e-9))
