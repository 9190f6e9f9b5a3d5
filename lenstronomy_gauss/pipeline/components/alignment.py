"""The prior that the mass has about the ellipticity and the centre of the light."""

from collections.abc import Mapping
from typing import Any

from ...finding.priors import SearchPriors
from ..priors import Default, Prior
from .base import Pulls

_TYPICAL = SearchPriors()
ALIGNMENT = {
    "ellipticity": Default(
        Prior(0, _TYPICAL.ellipticity), "e1 and e2 of all the mass, less the light's", "centred"
    ),
    "offset": Default(
        Prior(0, _TYPICAL.offset), "the centre of all the mass, less the light's, in arcsec", "centred"
    ),
}


def alignment(
    mass: Mapping[str, Any], light: Mapping[str, Any], ellipticity: Any, offset: Any
) -> dict[str, Pulls]:
    """The offsets of a mass model's ellipticity and centre from the light's, over these prior widths."""
    return {
        "ellipticity": Pulls([(mass[key] - light[key]) / ellipticity for key in ("e1", "e2")], ellipticity),
        "offset": Pulls([(mass[key] - light[key]) / offset for key in ("center_x", "center_y")], offset),
    }
