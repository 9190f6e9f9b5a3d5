"""The galaxy's light: a set of Gaussians, whose wings beyond the image are those of a Sersic.

An image cannot tell wide Gaussians from its sky, yet they hold a quarter of the stars. In the logarithm of
the width, the logarithm of a Sersic's fluxes is nearly a parabola, whose curvature depends on n.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...mixture import Array
from ...plugin.fitting.measuring.masses import LensKwargs
from ...plugin.fitting.measuring.terms import Term

LIGHT = "MGE_SET_ELLIPSE"
SHAPE = ("e1", "e2", "center_x", "center_y")
INSIDE, BEYOND = 12, 3  # Gaussians, up to the image's edge and past it
_OUTER = 9  # the number of widest Gaussians, whose log-fluxes follow the parabola
_GUESSED = BEYOND + 2  # extrapolated if no wings were fitted: the last two are degenerate with the sky
# In x**2 and x**3: the terms of n = 4, and half their change from n = 5.5 to 3.
_TYPICAL, _CHANGE = (-0.33, -0.033), (0.13, 0.025)
_SCATTER = 0.3  # of each Gaussian's ln(flux) about the parabola, or about a disc's first profile


def gaussian_set(narrowest: float, reach: float, count: int) -> dict[str, float]:
    """The width parameters of a set of Gaussians whose first `INSIDE` widths end at ``reach``."""
    widest = narrowest * (1 + reach / narrowest) ** ((count - 1) / (INSIDE - 1))
    return {"sigma_min": narrowest, "sigma_width": widest - narrowest}


class Followed(NamedTuple):
    """The light that the stars follow: its band, and the ``indexes`` of its one or two lens light models.

    ``disc_share`` is the second one's share of the light near the arcs, and ``disc_fluxes`` its Gaussians'.
    """

    band: int = 0
    indexes: tuple[int, ...] = (0,)
    disc_share: float = 0.0
    disc_fluxes: tuple[float, ...] = ()

    def parts(self, kwargs_lens_light: LensKwargs) -> list[Any]:
        return [kwargs_lens_light[i] for i in self.indexes]

    def ellipse(self, kwargs_lens_light: LensKwargs) -> dict[str, Any]:
        """The centre, and the light-weighted ellipticity."""
        main, disc = kwargs_lens_light[self.indexes[0]], kwargs_lens_light[self.indexes[-1]]
        return {name: main[name] + self.disc_share * (disc[name] - main[name]) for name in SHAPE}


def as_tracer(light: Mapping[str, Any], *discs: Mapping[str, Any]) -> dict[str, Any]:
    """A ``KinematicLikelihood``'s arguments for this light. Missing wings get their most probable fluxes."""
    light, count = dict(light), INSIDE + BEYOND
    if len(light["amp"]) < count:
        light |= gaussian_set(light["sigma_min"], light["sigma_width"], count)
        matrix, mean = _parabola(light["sigma_width"] / light["sigma_min"])
        kept = _OUTER - _GUESSED
        known = np.log(light["amp"][count - _OUTER :][:kept]) - mean[:kept]
        wings = mean[kept:] - np.linalg.lstsq(matrix[:, kept:], matrix[:, :kept] @ known, None)[0]
        light["amp"] = np.append(light["amp"][: count - _GUESSED], np.exp(wings))
    return {
        "tracer_model_list": [LIGHT] * (1 + len(discs)),
        "kwargs_tracer": [light, *discs],
        "tracer_profile_kwargs_list": [{"n_comp": len(each["amp"])} for each in (light, *discs)],
    }


@dataclass(frozen=True)
class Wings(Term):
    """The Sersic-like prior on the outer Gaussians of the light with this ``index``, and of any ``disc``."""

    index: int = 0
    disc: int | None = None
    _of_the_light = _vectorised = True

    def residuals(self, kwargs_lens: LensKwargs, **others: Any) -> Array:
        light = others["kwargs_lens_light"][self.index]
        fluxes = light["amp"]
        if self.disc is not None:  # each of its Gaussians is shared among the nearest in width
            disc = others["kwargs_lens_light"][self.disc]
            own, discs = _log_widths(light), _log_widths(disc)
            shares = np.maximum(
                1 - np.abs(own[:, None] - discs) / np.diff(discs).mean().clip(own[1] - own[0]), 0
            )
            fluxes = fluxes + shares / shares.sum(axis=0) @ disc["amp"]
        matrix, mean = _parabola(light["sigma_width"] / light["sigma_min"])
        return matrix @ (np.log(fluxes[-_OUTER:]).T - mean).T


@dataclass(frozen=True)
class DiscProfile(Term):
    """A loose prior that the second ellipse keeps the ``fluxes`` that the search gave it.

    The two ellipses can trade light at any one radius, so the image alone lets a Gaussian fade without limit.
    """

    index: int
    fluxes: tuple[float, ...]
    _of_the_light = _vectorised = True

    def residuals(self, kwargs_lens: LensKwargs, **others: Any) -> Array:
        return np.log(others["kwargs_lens_light"][self.index]["amp"].T / self.fluxes).T / _SCATTER


def _log_widths(light: Mapping[str, Any]) -> Array:
    narrowest, widest = light["sigma_min"], light["sigma_min"] + light["sigma_width"]
    return np.linspace(math.log(narrowest), math.log(widest), len(light["amp"]))


@functools.lru_cache(maxsize=4)
def _parabola(span: float) -> tuple[Array, Array]:
    """The whitening matrix and prior mean of the outer log-amplitudes, leaving their level and slope free."""
    x = (np.arange(_OUTER) - (_OUTER - 1) / 2) * math.log1p(span) / (INSIDE + BEYOND - 1)
    projection = np.linalg.svd(np.vander(x, 2))[0][:, 2:].T
    mean, change = np.array([_TYPICAL, _CHANGE]) @ [x**2, x**3]
    covariance = _SCATTER**2 * np.eye(_OUTER) + np.outer(change, change)
    return np.linalg.solve(np.linalg.cholesky(projection @ covariance @ projection.T), projection), mean
