"""The light that the stars follow, from a redder band than the one that is fitted."""

from typing import Any

import numpy as np
from astropy.wcs import WCS

from ...diagnostics import Diagnostic, NoLens
from ..components.light import SHAPE
from ..options import Options
from ..reading.band import Band
from .system import LensSystem

_DRAWS = 100
# A model that serves only to separate the galaxy from its arcs.
_PLAIN = Options("", priors={"kappa_ext": 0, "gradient": 0, "scale_radius": 1})


def stars_light(band: Band, hint: Any, einstein_radius: float, progress: bool) -> list[dict[str, Any]]:
    """Fit the galaxy's light near the pixel ``hint``, under any arcs. Return the best fit, then draws."""
    system = LensSystem.of(band.around(hint, einstein_radius), _PLAIN)
    try:
        fit = system.sequence()
        fit.find_lens(0, einstein_radius, band.angles(hint), progress=progress)
        fit.update_settings(lens_light_add_fixed=[[0, list(SHAPE)]])
        fit.free_source(rounds=2, slope_error=system.priors["slope_error"].width, progress=progress)
    except NoLens as no_lens:
        if no_lens.args[-1].code != "no_arcs":
            reasons = (Diagnostic(each.code, f"in the stars' band, {each.sentence}") for each in no_lens.args)
            raise NoLens(*reasons) from None
        fit = system.sequence()
        fit.follow_light(progress=progress)
    return [each["kwargs_lens_light"][0] for each in (fit.best_fit(), *fit.draws(_DRAWS))]


def pixel_in(other: Band, band: Band, point: tuple[float, float]) -> tuple[float, float]:
    """The column and row in the ``other`` band of a point in this one's coordinates, in arcsec."""
    on_sky = "CTYPE1" in band.header and "CTYPE1" in other.header
    own = band if on_sky else other
    pixel = np.linalg.solve(own.pixel_matrix, np.subtract(point, own.origin))
    if on_sky:  # each band's coordinates start at its own middle
        pixel = WCS(other.header).world_to_pixel(WCS(band.header).pixel_to_world(*pixel))
    return float(pixel[0]), float(pixel[1])
