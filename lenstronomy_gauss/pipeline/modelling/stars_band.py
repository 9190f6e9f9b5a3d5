"""The light that the stars follow, from a redder band than the one that is fitted."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...diagnostics import Diagnostic, NoLens
from ...finding.search import galaxy_alone
from ...plugin.fitting.steps.sequence import FittingSequence
from ..components.light import SHAPE
from ..options import Options
from ..reading.band import Band
from .system import LensSystem

_DRAWS = 100
# A model that serves only to separate the galaxy from its arcs, so the diagnostics of its lens do not count.
_PLAIN = Options("", priors={"kappa_ext": 0, "gradient": 0, "scale_radius": 1})
_OF_THE_IMAGE = ("bad_fit", "unexplained_arcs", "point_sources", "wide_psf", "no_galaxy")
_ASTROMETRY = 1.0  # arcsec: the largest offset between two bands' WCS


class StarsLight(NamedTuple):
    """The stars' light, as its best fit and then draws; and its band's fit, with its diagnostics."""

    lights: list[dict[str, Any]]
    fit: FittingSequence
    diagnostics: list[Diagnostic]


def stars_light(band: Band, pixel: Any, is_hint: bool, einstein_radius: float, progress: bool) -> StarsLight:
    """Fit the light of the galaxy that the fitted band has at this column and row, under any arcs."""
    square, expected = band.around(pixel, einstein_radius), band.angles(pixel)
    try:
        fit, diagnostics = _fitted(square, expected if is_hint else None, einstein_radius, progress)
        lights = [each["kwargs_lens_light"][0] for each in (fit.best_fit(), *fit.draws(_DRAWS))]
        offset = np.hypot(lights[0]["center_x"] - expected[0], lights[0]["center_y"] - expected[1])
        if offset > _ASTROMETRY:
            sentence = f'the brightest galaxy lies {offset:.1f}" from where its coordinates put the lens'
            raise NoLens(Diagnostic("no_galaxy", sentence))
    except NoLens as no_lens:
        raise NoLens(*map(in_stars_band, no_lens.args)) from None
    return StarsLight(
        lights, fit, [in_stars_band(each) for each in diagnostics if each.code in _OF_THE_IMAGE]
    )


def in_stars_band(diagnostic: Diagnostic) -> Diagnostic:
    """The diagnostic, said of the stars' band."""
    return replace(diagnostic, sentence=f"in the stars' band, {diagnostic.sentence}")


def _fitted(band: Band, hint: Any, radius: float, progress: bool) -> tuple[FittingSequence, list[Diagnostic]]:
    system = LensSystem.of(band, _PLAIN)
    fit, diagnostics = system.sequence(), list[Diagnostic]()
    try:
        fit.find_lens(0, radius, hint, progress=progress)
        fit.update_settings(lens_light_add_fixed=[[0, list(SHAPE)]])
        fit.free_source(rounds=2, slope_error=system.priors["slope_error"].width, progress=progress)
    except NoLens as no_lens:
        if no_lens.args[-1].code != "no_arcs":
            raise
        whole = fit.likelihood_class.image_likelihood.bands[0].frame()
        frame, diagnostics = galaxy_alone(whole, hint and complex(*hint))
        fit = LensSystem.of(replace(band, noise=frame.noise, unmasked=frame.unmasked), _PLAIN).sequence()
        fit.follow_light(progress=progress)
    return fit, [*diagnostics, *fit.diagnostics]
