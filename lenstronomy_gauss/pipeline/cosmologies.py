"""The option ``cosmology``, as one of astropy's. That package is slow, so it is imported on first use."""

import re
from typing import Any

from ..files import Refusal


def parsed(given: Any) -> Any:
    """The cosmology that is given as an object, by its name, or as the ``H0`` and ``Om0`` of a flat one."""
    from astropy import cosmology

    if isinstance(given, cosmology.FLRW):
        return given
    text = str(given).strip().casefold()
    for name in cosmology.available:
        if name.casefold() == text:
            return getattr(cosmology, name)
    flat = re.fullmatch(r"h0 ?= ?(\d+\.?\d*)[ ,;]+om0 ?= ?(0?\.\d+)", text)
    if flat and 20 <= float(flat[1]) <= 150:
        return cosmology.FlatLambdaCDM(*map(float, flat.groups()))
    names = ", ".join(cosmology.available)
    raise Refusal(f"cosmology must be like 'H0=70 Om0=0.3', in km/s/Mpc, or one of {names}; not {given!r}")


def as_text(cosmology: Any) -> str:
    """A description that tells cosmologies apart, and does not depend on astropy's version."""
    distance = cosmology.angular_diameter_distance(2).value
    return f"H0={cosmology.H0.value:g} Om0={cosmology.Om0:g}, with D_A={distance:.1f} Mpc at z=2"
