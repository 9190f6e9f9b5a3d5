"""From lenstronomy's ``kwargs_aperture`` and ``kwargs_psf`` to an `Observation`."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...kinematics.observing import apertures
from ...kinematics.observing.observation import Observation
from ...kinematics.observing.seeing import PixelSeeing, Seeing


class Kind(NamedTuple):
    """A type of aperture or seeing. The keys that it honours are the arguments of ``make``."""

    make: Callable[..., Any]
    unused: tuple[str, ...] = ()
    """Keys that only steer lenstronomy's numerics, or that repeat what the others say."""


def _moffat(fwhm: float, moffat_beta: float) -> Seeing:
    return Seeing.moffat(fwhm, moffat_beta)


def _pixel(kernel: Any, delta_pix: float) -> PixelSeeing:
    return PixelSeeing(np.array(kernel, dtype=float), float(delta_pix))


_PIXELATION = ("delta_pix", "padding_arcsec")
APERTURES = {
    "slit": Kind(apertures.slit, _PIXELATION),
    "frame": Kind(apertures.frame, _PIXELATION),
    "shell": Kind(apertures.shell, _PIXELATION),
    "IFU_shells": Kind(apertures.shells, _PIXELATION),
    "IFU_grid": Kind(apertures.grid, (*_PIXELATION, "angle")),
    "IFU_binned": Kind(apertures.binned, (*_PIXELATION, "angle")),
    "general_aperture": Kind(apertures.scattered, ("padding_arcsec",)),
}
SEEING = {
    "GAUSSIAN": Kind(Seeing.gaussian),
    "MOFFAT": Kind(_moffat, ("n_gauss_approx",)),
    "MULTI_GAUSSIAN": Kind(Seeing.multi_gaussian, ("fwhm",)),
    "PIXEL": Kind(_pixel, ("supersampling_factor", "fwhm")),
}

_signature = functools.cache(inspect.signature)


def observation(kwargs_aperture: Mapping[str, Any], kwargs_psf: Mapping[str, Any]) -> Observation:
    """The observation that lenstronomy's two dictionaries describe."""
    aperture = _build("aperture_type", APERTURES, kwargs_aperture)
    return Observation(aperture, _build("psf_type", SEEING, kwargs_psf))


def _build(key: str, kinds: Mapping[str, Kind], kwargs: Mapping[str, Any]) -> Any:
    if not isinstance(kwargs, Mapping):
        raise TypeError(f"expected a dictionary with the key {key!r}, got {type(kwargs).__name__}")
    name = kwargs.get(key)
    if not (isinstance(name, str) and name in kinds):
        raise ValueError(f"{key} must be one of {', '.join(kinds)}, got {name!r}")
    make, unused = kinds[name]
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
