"""From lenstronomy's ``kwargs_aperture`` and ``kwargs_psf`` to an `Observation`."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...kinematics.observing import apertures
from ...kinematics.observing.observation import Observation
from ...kinematics.observing.seeing import PixelSeeing, Seeing


class Builder(NamedTuple):
    """An ``aperture_type`` or a ``psf_type``. The keys that it uses are the arguments of ``make``."""

    make: Callable[..., Any]
    unused: tuple[str, ...] = ()
    """Keys that only control lenstronomy's numerics, or that are redundant."""


def _pixel(kernel: Any, delta_pix: float) -> PixelSeeing:
    return PixelSeeing(np.array(kernel, dtype=float), float(delta_pix))


_PIXELATION = ("delta_pix", "padding_arcsec")
APERTURES = {
    "slit": Builder(apertures.slit, _PIXELATION),
    "frame": Builder(apertures.frame, _PIXELATION),
    "shell": Builder(apertures.shell, _PIXELATION),
    "IFU_shells": Builder(apertures.shells, _PIXELATION),
    "IFU_grid": Builder(apertures.grid, (*_PIXELATION, "angle")),
    "IFU_binned": Builder(apertures.binned, (*_PIXELATION, "angle")),
    "general_aperture": Builder(apertures.scattered, ("padding_arcsec",)),
}
SEEING = {
    "GAUSSIAN": Builder(Seeing.gaussian),
    "MOFFAT": Builder(Seeing.moffat, ("n_gauss_approx",)),
    "MULTI_GAUSSIAN": Builder(Seeing.multi_gaussian, ("fwhm",)),
    "PIXEL": Builder(_pixel, ("supersampling_factor", "fwhm")),
}

_signature = functools.cache(inspect.signature)


def observation(kwargs_aperture: Mapping[str, Any], kwargs_psf: Mapping[str, Any]) -> Observation:
    """The observation that lenstronomy's two dictionaries describe."""
    aperture = _build("aperture_type", APERTURES, kwargs_aperture)
    return Observation(aperture, _build("psf_type", SEEING, kwargs_psf))


def _build(key: str, builders: Mapping[str, Builder], kwargs: Mapping[str, Any]) -> Any:
    if not isinstance(kwargs, Mapping):
        raise TypeError(f"expected a dictionary with the key {key!r}, got {type(kwargs).__name__}")
    name = kwargs.get(key)
    if not (isinstance(name, str) and name in builders):
        raise ValueError(f"{key} must be one of {', '.join(builders)}, got {name!r}")
    make, unused = builders[name]
    given = {each: value for each, value in kwargs.items() if each not in (key, *unused)}
    signature = _signature(make)
    try:
        signature.bind(**given)
    except TypeError as error:
        raise TypeError(f"{key} {name!r} takes {', '.join(signature.parameters)}: {error}") from None
    for each, value in given.items():
        if each != "bins" and np.ma.is_masked(value):
            raise ValueError(
                f"{key} {name!r}: {each} has masked values. Fill them in; "
                "only bins and voronoi_bins take a mask, which leaves spaxels out"
            )
    return make(**given)
