"""An image's noise map, from the plane that was given for it and checked against the image."""

import numpy as np
from scipy import ndimage

from ...files import Refusal
from ...mixture import Array
from .coordinates import numbers
from .image_files import Plane
from .layouts import NOISES, RELATIVE, SIGMA, VARIANCE, WEIGHT
from .noise import (
    Mask,
    estimate_noise,
    is_noiseless,
    light_above_sky,
    poisson_factor,
    scatter,
    smoothed,
    wide_scatter,
)

MIN_SIDE = 16  # pixels
_EXPONENTS = {SIGMA: 1, VARIANCE: 0.5, WEIGHT: -0.5, RELATIVE: -0.5}


def noise_map(
    image: Plane, given: Plane | None, role: str, unmasked: Mask, notes: list[str]
) -> tuple[Array, Mask]:
    """The sigma map, as given or else estimated, and the unmasked pixels in which it is valid."""
    pixels, sigma, meaning = image.values, np.ones_like(image.values), RELATIVE
    with np.errstate(divide="ignore", invalid="ignore"):
        if given is not None:
            if np.array_equal(given.values, pixels, equal_nan=True):
                raise Refusal(f"{given.label} is the image itself: give its own map, or none for an estimate")
            meaning = _meaning(given, role, image)
            sigma = sigma * given.values ** _EXPONENTS[meaning]
            if given.meaning in NOISES or meaning == RELATIVE:
                notes.append(
                    f"The noise is from the plane {given.title or given.name or 0}, which is {meaning}."
                )
        elif "background_rms" in image.keywords:
            (sigma, unmasked), meaning = _of_lenstronomy(image, unmasked), SIGMA
        else:  # a mosaic's blank edge
            unmasked = unmasked & ~ndimage.binary_opening(pixels == 0, np.ones((3, 3)))
    unmasked = unmasked & np.isfinite(sigma) & (sigma > 0)
    if unmasked.sum() < max(MIN_SIDE**2 / 2, 0.05 * unmasked.size):
        raise Refusal(
            f"{image.label} has only {unmasked.sum()} usable pixels: the rest are blank, NaN or masked, "
            "or have no positive noise or weight. Check the image, and its noise map"
        )
    sigma = np.where(unmasked, sigma, 1.0)
    if is_noiseless(pixels, unmasked):
        if given is None and meaning == RELATIVE:
            raise Refusal(f"{image.label} shows no noise that can be measured: give noise or weight")
        return sigma, unmasked
    if meaning != RELATIVE and (ratio := _mismatch(pixels, unmasked, sigma, 2.5 if meaning == WEIGHT else 5)):
        finding = f"the image scatters {ratio:.3g} times as much as {(given or image).label} says"
        if meaning != WEIGHT:
            raise Refusal(f"{finding}: give sigma in the image's unit, not a variance or a weight")
        notes.append(f"The weights were taken as relative, like exposure times, since {finding}.")
        meaning = RELATIVE
    if meaning == RELATIVE:
        return _estimated(image, unmasked, sigma, notes), unmasked
    return _with_objects(image, unmasked, sigma, notes) if meaning == WEIGHT else sigma, unmasked


def _meaning(given: Plane, role: str, image: Plane) -> str:
    """What a plane holds: by its name, or else by the option that gave it."""
    name = given.name if given.meaning in NOISES else "ERR" if role == "noise" else "WHT"
    meaning = (given.layout if given.layout.name else image.layout).meaning(name) or SIGMA
    # AstroDrizzle scales an IVM by the square of the exposure time, and EXP weights by at most that time.
    scale, seconds = ((image.keywords | given.keywords).get(key) for key in ("D001WTSC", "D001DEXP"))
    is_ivm = isinstance(scale, int | float) and isinstance(seconds, int | float) and scale > 2 * seconds > 2
    return WEIGHT if meaning == RELATIVE and is_ivm else meaning


def _of_lenstronomy(image: Plane, unmasked: Mask) -> tuple[Array, Mask]:
    """The noise of lenstronomy's ``background_rms`` and ``exposure_time``, and the exposed pixels."""
    exposure = image.keywords.get("exposure_time", np.inf)
    if np.shape(exposure) not in ((), unmasked.shape) or np.asarray(exposure).dtype.kind not in "fiu":
        raise Refusal(f"the exposure_time of {image.label} must be one number, or have its shape")
    unmasked = unmasked & (exposure > 0)
    poisson = np.maximum(smoothed(image.values, unmasked), 0) / exposure
    return np.sqrt(numbers(image.keywords, "background_rms") ** 2 + poisson), unmasked


def _mismatch(pixels: Array, unmasked: Mask, sigma: Array, limit: float) -> float | None:
    """The image's scatter in units of ``sigma``, if that is off by more than a factor of ``limit``.

    The map of a resampled image gives the noise of large areas, of which single pixels show only a part.
    """
    ratio = scatter(pixels, unmasked, sigma)
    too_small = ratio < 1 / limit and not wide_scatter(pixels, unmasked, sigma) > 1 / limit
    return ratio if ratio > limit or too_small else None


def _estimated(image: Plane, unmasked: Mask, relative: Array, notes: list[str]) -> Array:
    """The noise map whose level is the image's own scatter, and whose sky varies as ``relative``."""
    relative = relative / np.median(relative[unmasked])
    if _counts_per_unit(image):
        sigma = _with_objects(image, unmasked, relative * scatter(image.values, unmasked, relative), notes)
    else:
        sigma = estimate_noise(image.values, unmasked, relative)
    if not np.all(sigma > 0):
        raise Refusal(f"{image.label} shows no noise that can be measured: give noise or weight")
    notes.append(
        f"The noise was estimated from the image: {np.median(sigma[unmasked]):.3g} in a typical pixel."
    )
    return sigma


def _with_objects(image: Plane, unmasked: Mask, sigma: Array, notes: list[str]) -> Array:
    """A weight map's noise with the objects' own Poisson noise, unless it already rises with their light."""
    light, counts = light_above_sky(image.values, unmasked), _counts_per_unit(image)
    bright = unmasked & (light >= np.percentile(light[unmasked], 99))
    added, source = sigma**2 * (poisson_factor(image.values, unmasked, sigma) - 1), "the image's scatter"
    if (
        counts and np.median(added[bright]) < 1.5 * np.median(light[bright]) / counts
    ):  # or a mosaic's EXPTIME is its total
        added, source = light / counts, "their exposure time"
    rise = np.median(sigma[bright]) ** 2 - (sky := np.median(sigma[unmasked]) ** 2)
    if np.median(added[bright]) < max(2 * rise, 0.1 * sky):
        return sigma
    notes.append(f"The weights lack the objects' Poisson noise, which was added from {source}.")
    return np.sqrt(sigma**2 + added)


def _counts_per_unit(image: Plane) -> float | None:
    """The electrons in one unit of the image, if its header has DrizzlePac's BUNIT and EXPTIME."""
    unit = str(image.keywords.get("BUNIT")).upper().replace(" ", "")
    counts = {"ELECTRONS": 1.0, "ELECTRONS/S": image.keywords.get("EXPTIME")}.get(unit)
    return counts if isinstance(counts, int | float) and counts > 0 else None
