"""Where a file's pixels lie on the sky, from its WCS or its other keywords."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS

from ...files import Refusal
from ...mixture import Array

SCALE_TOLERANCE = 0.02  # people round pixel scales
_SCALE_KEYWORDS = ("PIXELSCL", "PIXSCALE", "PIXSCAL", "PIXSCL")  # in arcsec
_SMALLEST_ARCSEC = 1e-3  # a step that states no unit is in degrees, unless it is larger than this


def celestial_wcs(header: fits.Header, hdus: fits.HDUList, label: str) -> WCS | None:
    """The header's celestial WCS, or None if it has none. Raises `Refusal` for one that cannot be used."""
    if "CTYPE1" not in header:
        return None
    header = header.copy()
    for key in {"CUNIT1", "CUNIT2"} & {*header}:
        header[key] = _unit(header[key])
    # SIP terms apply only if CTYPE ends in -SIP (Shupe et al. 2005), and drizzling can leave stale ones.
    if not str(header["CTYPE1"]).strip().endswith("-SIP"):
        for key in [key for key in header if re.fullmatch(r"[AB]P?_(ORDER|\d+_\d+)", key)]:
            header.remove(key, ignore_missing=True)
    try:
        wcs = WCS(header, hdus, naxis=2)
        if wcs.has_celestial and not np.isfinite(wcs.pixel_to_world(0, 0).icrs.ra):
            raise ValueError("its first pixel is not on the sky")
    except (ValueError, KeyError, AttributeError, MemoryError) as error:  # the last for bad distortions
        cause = str(error).strip().splitlines()[-1]
        if isinstance(error, AttributeError):
            cause = f"astropy knows no frame for RADESYS = {header.get('RADESYS')!r} and its CTYPE"
        raise Refusal(
            f"{label} has a broken WCS ({cause}): correct it, or remove it and give pixel_scale"
        ) from error
    return wcs if wcs.has_celestial else None


def stated_matrix(wcs: WCS | None, keywords: Mapping[str, Any], shape: tuple[int, ...]) -> Array | None:
    """The pixel-to-angle matrix at an image's centre, in arcsec east and north, or None if it has none."""
    if "transform_pix2angle" in keywords:
        cos, sin = (function(numbers(keywords, "phi_rot")) for function in (np.cos, np.sin))
        return numbers(keywords, "transform_pix2angle", (2, 2)) @ np.array([[cos, -sin], [sin, cos]])
    if wcs is None:
        return None
    y, x = (np.array(shape) - 1) / 2
    points = wcs.pixel_to_world(x + np.array([0, 1, 0, -1, 0]), y + np.array([0, 0, 1, 0, -1])).icrs
    offsets = np.array([each.arcsec for each in points[0].spherical_offsets_to(points[1:])])
    return (offsets[:, :2] - offsets[:, 2:]) / 2


def stated_scale(keywords: Mapping[str, Any], label: str) -> float | None:
    """The pixel scale in arcsec that a header states without a whole WCS, or None."""
    for key in _SCALE_KEYWORDS:
        if key in keywords:
            return positive(keywords, key, label)
    cards = {
        key: _number(value) for key, value in keywords.items() if re.fullmatch(r"CDELT\d|(CD|PC)\d_\d", key)
    }
    cards = {key: value for key, value in cards.items() if np.isfinite(value)}
    kind = "CD" if any(cards.get(f"CD1_{j}") for j in (1, 2)) else "PC"
    step = np.hypot(cards.get(f"{kind}1_1", kind == "PC"), cards.get(f"{kind}1_2", 0))
    step *= abs(cards.get("CDELT1", 1)) if kind == "PC" else 1
    unit = _unit(keywords.get("CUNIT1", "pixel" if "PIX" in str(keywords.get("CTYPE1")).upper() else ""))
    if round(step, 9) in (0, 1) or unit not in (
        "",
        "deg",
        "arcmin",
        "arcsec",
        "mas",
    ):  # 1 is the standard's default
        return None
    return step * units.Unit(unit or ("deg" if step < _SMALLEST_ARCSEC else "arcsec")).to("arcsec")


def positive(keywords: Mapping[str, Any], key: str, label: str) -> float:
    """A keyword's positive value, which may be written as text, with arcsec as its unit."""
    if not 0 < (number := _number(keywords[key])) < np.inf:
        raise Refusal(f"{key} of {label} is {keywords[key]!r}: make it a positive number, or remove it")
    return number


def numbers(keywords: Mapping[str, Any], key: str, shape: tuple[int, ...] = ()) -> Any:
    """An HDF5 dataset as finite numbers of that shape, or zero if it is absent."""
    try:
        return np.asarray_chkfinite(keywords.get(key, 0), float).reshape(shape)
    except (TypeError, ValueError):
        form = f"{' x '.join(map(str, shape))} finite numbers" if shape else "one finite number"
        raise Refusal(f"the image's dataset {key} must be {form}: correct it") from None


def pixels_in(other: WCS, own: WCS, columns: Any, rows: Any) -> Array:
    """The columns and rows in the ``other`` image of pixels of this one. NaN beyond its hemisphere."""
    return np.array(other.world_to_pixel(own.pixel_to_world(columns, rows)))


def _number(value: Any) -> float:
    """A card's value, or NaN if it is no number."""
    try:
        return float(re.sub(r'("|arcsec\w*)( ?/ ?pix\w*)?$', "", str(np.squeeze(value)).strip()))
    except ValueError:
        return np.nan


def _unit(text: Any) -> str:
    """A CUNIT in the standard's spelling."""
    return re.sub(r"^(deg|arcsec|arcmin).*", r"\1", str(text).strip().lower())
