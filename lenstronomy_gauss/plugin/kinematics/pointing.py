"""Warnings for apertures that seem positioned relative to the galaxy, as in lenstronomy's ``Galkin``."""

import math
from typing import NamedTuple

import numpy as np

from ...kinematics.galaxy import MAX_OFFSET
from .components import Kwargs


class Pointing(NamedTuple):
    """The centre of an aperture in arcsec, and whether the aperture lists its spaxels' positions."""

    center: tuple[float, float]
    has_spaxels: bool

    @classmethod
    def of(cls, kwargs_aperture: Kwargs) -> "Pointing":
        for x, y in (("x_grid", "y_grid"), ("x_cords", "y_cords")):
            if x in kwargs_aperture:
                return cls((float(np.mean(kwargs_aperture[x])), float(np.mean(kwargs_aperture[y]))), True)
        return cls((kwargs_aperture.get("center_ra", 0), kwargs_aperture.get("center_dec", 0)), False)

    def warning(self, galaxy: tuple[float, float], strict: bool = False) -> str | None:
        """The text of a warning, if the aperture seems to be placed for a galaxy at the origin.

        ``strict`` is for the calls in which lenstronomy does measure positions from the galaxy: then only an
        aperture centred on the galaxy is unambiguous.
        """
        if math.hypot(*galaxy) <= MAX_OFFSET or (self.has_spaxels and not strict):
            return None
        if math.dist(self.center, galaxy) <= (MAX_OFFSET if strict else math.hypot(*self.center)):
            return None
        remedy = "give the spaxels' positions" if self.has_spaxels else "set center_ra and center_dec"
        return (
            f"the aperture is at {_as_text(self.center)} and the galaxy at {_as_text(galaxy)}. "
            "Unlike lenstronomy's Galkin, we do not measure apertures from the galaxy: "
            f"{remedy} in the coordinates of the lens model"
        )

    def warning_without_galaxy(self) -> str | None:
        """The text of a warning for a model that has no centre, if the aperture is not at the origin."""
        if math.hypot(*self.center) <= MAX_OFFSET:
            return None
        return (
            f"the aperture is at {_as_text(self.center)}, and the analytic galaxy is taken to be at (0, 0). "
            "If it is elsewhere, measure center_ra and center_dec from it, or use velocity_dispersion"
        )


def _as_text(position: tuple[float, float]) -> str:
    return "({:.3g}, {:.3g})".format(*position) if any(position) else "the origin"
