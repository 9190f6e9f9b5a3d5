"""A `Band` from a user's image, PSF, noise map and mask, each checked against the others."""

from typing import Any

import numpy as np
from astropy.io import fits
from scipy import ndimage

from ...files import Refusal
from ...mixture import Array
from ...pixels import side
from ..options import PIXEL_SCALES
from .band import Band
from .image_files import SIGMA, VARIANCE, WEIGHT, Plane, read_companion, read_plane
from .noise import Mask, estimate_noise, is_noiseless, scatter, smoothed

MIN_SIDE = 16  # pixels
_AXES = ("ra", "dec")
_SCALE_TOLERANCE = 0.02  # people round pixel scales


def read_band(
    image: Any,
    psf: Any,
    noise: Any = None,
    weight: Any = None,
    mask: Any = None,
    pixel_scale: float | None = None,
) -> Band:
    """Read a cutout from files or arrays, or raise `Refusal`. The arguments are those of `Options`."""
    plane = read_plane(image, "image")
    if min(plane.values.shape, default=0) < MIN_SIDE:
        raise Refusal(
            f"{plane.label} has the shape {plane.values.shape}: give {MIN_SIDE} pixels a side or more"
        )
    matrix, origin = _grid(plane, pixel_scale)
    notes: list[str] = []

    kernel = read_companion(image, plane, "psf") if psf is None else read_plane(psf, "psf", plane.version)
    if kernel is None or np.array_equal(kernel.values, plane.values, equal_nan=True):
        raise Refusal(f"{plane.label} comes with no PSF: give psf, a star or a model on the same pixels")
    _check_sampling(kernel, side(matrix))
    centred = _centred(kernel, notes)

    unmasked = np.isfinite(plane.values)
    if mask is not None:
        unmasked &= ~_masked(read_plane(mask, "mask", plane.version), plane)
    elif plane.flags:
        notes.append(f"The file's {plane.flags[0]} extension was not used: give it as the mask to use it.")

    role, source = ("noise", noise) if weight is None else ("weight", weight)
    given = read_companion(image, plane, role) if source is None else read_plane(source, role, plane.version)
    sigma, unmasked = _noise(plane, given, role, unmasked, notes)

    header = fits.Header() if plane.wcs is None else plane.wcs.to_header(relax=True)
    if "BUNIT" in plane.keywords:
        header["BUNIT"] = plane.keywords["BUNIT"]
    pixels = np.where(unmasked, plane.values, 0.0)
    sigma = np.where(unmasked, sigma, np.median(sigma[unmasked]))
    return Band(pixels, sigma, unmasked, centred, matrix, origin, header, tuple(notes))


def stated_matrix(plane: Plane) -> Array | None:
    """The file's pixel-to-angle matrix at the image's centre, in arcsec east and north, or None."""
    if "transform_pix2angle" in plane.keywords:
        cos, sin = (function(plane.keywords.get("phi_rot", 0.0)) for function in (np.cos, np.sin))
        return np.reshape(plane.keywords["transform_pix2angle"], (2, 2)) @ np.array([[cos, -sin], [sin, cos]])
    if plane.wcs is None:
        return None
    y, x = (np.array(plane.values.shape) - 1) / 2
    points = plane.wcs.pixel_to_world(x + np.array([0, 1, 0, -1, 0]), y + np.array([0, 0, 1, 0, -1])).icrs
    offsets = np.array([each.arcsec for each in points[0].spherical_offsets_to(points[1:])])
    return (offsets[:, :2] - offsets[:, 2:]) / 2


def _grid(plane: Plane, pixel_scale: float | None) -> tuple[Array, tuple[float, float]]:
    """The pixel-to-angle matrix, and the (ra, dec) of pixel [0, 0], in arcsec."""
    matrix = stated_matrix(plane)
    if matrix is None:
        if pixel_scale is None:
            raise Refusal(f"{plane.label} has no WCS: give pixel_scale, in arcsec")
        matrix = pixel_scale * np.eye(2)
    if not PIXEL_SCALES[0] * 0.999 <= side(matrix) <= PIXEL_SCALES[1] * 1.001:
        raise Refusal(
            f"{plane.label} would have pixels of {side(matrix):.3g} arcsec, outside {PIXEL_SCALES[0]} to "
            f"{PIXEL_SCALES[1]}: a WCS must be in degrees, and pixel_scale in arcsec"
        )
    if pixel_scale is not None and abs(pixel_scale / side(matrix) - 1) > _SCALE_TOLERANCE:
        raise Refusal(
            f"pixel_scale is {pixel_scale:g}, but {plane.label} states {side(matrix):.4g} arcsec: "
            "drop pixel_scale, or correct the file"
        )
    origin: Any = -matrix @ (np.array(plane.values.shape[::-1]) - 1) / 2
    if "ra_at_xy_0" in plane.keywords:
        origin = [plane.keywords.get(f"{a}_at_xy_0", 0) + plane.keywords.get(f"{a}_shift", 0) for a in _AXES]
    return matrix, (float(origin[0]), float(origin[1]))


def _check_sampling(kernel: Plane, pixel_scale: float) -> None:
    """Raise `Refusal` if the PSF's file states a pixel scale other than the image's."""
    keywords = kernel.keywords
    matrix = stated_matrix(kernel) if kernel.values.ndim else None
    stated = next((keywords[key] for key in ("PIXELSCL", "PIXSCALE", "PIXSCL") if key in keywords), None)
    if matrix is not None and side(matrix) < 1000:  # a WCS that states no scale has pixels of a degree
        stated = side(matrix)
    if not isinstance(stated, int | float):
        factor = keywords.get("point_source_supersampling_factor", keywords.get("OVERSAMP", 1))
        stated = pixel_scale / max(float(factor), 1)
    if abs(stated / pixel_scale - 1) > _SCALE_TOLERANCE:
        raise Refusal(
            f"{kernel.label} states pixels of {stated:.4g} arcsec, and the image has {pixel_scale:.4g}: "
            "resample the PSF to the image's pixels"
        )


def _centred(kernel: Plane, notes: list[str]) -> Array:
    """The PSF, padded about its core to an odd square. Only a core between pixels is interpolated."""
    psf = kernel.values
    if psf.ndim != 2 or not np.isfinite(psf).all() or not psf.sum() > 0:
        raise Refusal(
            f"{kernel.label} must be an image with no NaN and a positive sum: correct it, or give another"
        )
    shape = np.array(psf.shape)
    core = np.array(ndimage.center_of_mass(np.maximum(psf / psf.max() - 0.5, 0)))
    if np.any(np.abs(core - (shape - 1) / 2) > np.clip(shape / 10, 1, 3)):
        raise Refusal(
            f"{kernel.label} peaks at column {core[1]:.0f}, row {core[0]:.0f} of {shape[1]} x {shape[0]}: "
            "cut it out with its peak in the middle"
        )
    core = np.where(shape % 2, np.round(core), np.round(2 * core) / 2)
    middle = np.ceil(core).astype(int)
    half = max(*middle, *(shape - 1 - middle))
    padded = np.pad(psf, list(zip(half - middle, half - (shape - 1 - middle), strict=True)))
    if np.any(middle != core):  # a quintic spline keeps the width, which a linear shift would add to
        padded = ndimage.shift(padded, middle - core, order=5, mode="grid-constant")
        notes.append("The PSF was centred between pixels, and was shifted by half a pixel.")
    return padded / padded.sum()


def _on_grid(plane: Plane, image: Plane, advice: str) -> Array:
    """A map of the image's shape, or one number broadcast to it."""
    if plane.values.shape not in ((), image.values.shape):
        raise Refusal(
            f"{plane.label} has the shape {plane.values.shape}, the image {image.values.shape}: {advice}"
        )
    return np.broadcast_to(plane.values, image.values.shape)


def _masked(mask: Plane, image: Plane) -> Mask:
    """The pixels that a user's mask leaves out. A mask that seems inverted is refused."""
    convention = "a mask is nonzero in the pixels to leave out, and 0 in those to fit"
    out = _on_grid(mask, image, f"cut both to the same pixels; {convention}") != 0
    middle = out[tuple(slice(n // 3, n - n // 3) for n in out.shape)]
    if out.mean() > 0.9 or middle.mean() > 0.8:
        raise Refusal(
            f"{mask.label} leaves out {out.mean():.0%} of the image and {middle.mean():.0%} of its middle: "
            f"{convention}. Invert it, if it is lenstronomy's kind"
        )
    return out


def _noise(
    image: Plane, given: Plane | None, role: str, unmasked: Mask, notes: list[str]
) -> tuple[Array, Mask]:
    """The sigma map, as given or else estimated, and the unmasked pixels in which it is valid."""
    pixels, sigma = image.values, np.ones_like(image.values)
    is_weight = False
    with np.errstate(divide="ignore", invalid="ignore"):
        if given is not None:
            values = _on_grid(given, image, "cut both to the same pixels")
            if np.array_equal(values, pixels, equal_nan=True):
                raise Refusal(f"{given.label} is the image itself: give its own map, or none for an estimate")
            is_weight = given.name in WEIGHT or (role == "weight" and given.name not in SIGMA + VARIANCE)
            exponent = -0.5 if is_weight else 0.5 if given.name in VARIANCE else 1
            sigma = values**exponent
            if given.name in SIGMA + VARIANCE + WEIGHT:
                notes.append(f"The noise is from the {given.name} extension.")
        elif "background_rms" in image.keywords:
            exposure = image.keywords.get("exposure_time", np.inf)
            if np.shape(exposure) not in ((), pixels.shape):
                raise Refusal(f"the exposure_time of {image.label} must be one number, or have its shape")
            unmasked = unmasked & (exposure > 0)
            poisson = np.maximum(smoothed(pixels, unmasked), 0) / exposure
            sigma = np.sqrt(np.float64(image.keywords["background_rms"]) ** 2 + poisson)
        else:  # a mosaic's blank edge
            unmasked = unmasked & ~ndimage.binary_opening(pixels == 0, np.ones((3, 3)))
    unmasked = unmasked & np.isfinite(sigma) & (sigma > 0)
    if unmasked.sum() < max(MIN_SIDE**2 / 2, 0.05 * unmasked.size):
        raise Refusal(
            f"{image.label} has only {unmasked.sum()} usable pixels: the rest are blank, NaN or masked, "
            "or have no positive noise or weight. Check the image, and its noise map"
        )
    sigma = np.where(unmasked, sigma, 1.0)
    if given is not None or "background_rms" in image.keywords:
        ratio = scatter(pixels, unmasked, sigma)
        limit = 2.5 if is_weight else 5
        if not (ratio > limit or ratio < 1 / limit) or is_noiseless(pixels, unmasked):
            return sigma, unmasked
        finding = f"the image scatters {ratio:.3g} times as much as {(given or image).label} says"
        if not is_weight:
            raise Refusal(f"{finding}: give sigma in the image's unit, not a variance or a weight")
        notes.append(f"The weights were taken as relative, like exposure times, since {finding}.")
    sigma = estimate_noise(pixels, unmasked, sigma / np.median(sigma[unmasked]))
    if not np.all(sigma > 0) or is_noiseless(pixels, unmasked):
        raise Refusal(f"{image.label} shows no noise that can be measured: give noise or weight")
    notes.append(
        f"The noise was estimated from the image: {np.median(sigma[unmasked]):.3g} in a typical pixel."
    )
    return sigma, unmasked
