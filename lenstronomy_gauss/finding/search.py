"""From an image to a power law, the galaxy's light and a mask."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..diagnostics import Diagnostic, NoLens
from ..imaging.core import core_test
from ..imaging.counter_images import counter_image_test
from ..imaging.frame import Frame
from ..imaging.galaxy import MISFIT, Galaxy, center_of, fit_galaxy, noise_covariance
from ..imaging.points import cosmic_rays, point_sources
from ..mixture import Array, GaussianMixture, ImpossibleModel
from .candidate import Candidate, Scene
from .power_law import PowerLaw
from .priors import SearchPriors
from .scan import Guess, guesses
from .unlensed import Unlensed

_REACH = 5.0  # arcsec: how far from the galaxy the search looks, without a hint
_RADII = (0.38, 4.0)  # arcsec
_HINT = 1.2  # the factor by which a hint of the Einstein radius may be wrong
_COARSE, _MAX_ACROSS = 0.09, 90  # the binned image's pixel scale in arcsec, and its largest side in pixels
_GUESSES = 9
_RIVAL, _FINALIST = 35.0, 250.0  # how far a rival's score, and a finalist's, may lie above the best
_FAINTEST, _COUNTER_IMAGE = 7.0, 8.0  # the least signal-to-noise ratio of arcs, and of a counter-image


class Found(NamedTuple):
    """The lens, its light, the pixels to fit, its arcs, any diagnostics, and how many objects were masked."""

    lens: PowerLaw
    light: GaussianMixture
    unmasked: np.ndarray
    arcs: Array
    diagnostics: list[Diagnostic]
    neighbours: int


def find(
    whole: Frame,
    center: complex | None,
    radius: float | None,
    priors: SearchPriors,
    report: Callable[[], object],
) -> Found:
    """Find the lens, or raise `NoLens`. ``center`` and ``radius`` are hints; ``report`` marks progress."""
    hint, center = center, center_of(whole, center)
    frame, box, galaxy, noise_scale = _near_galaxy(whole, center, max(_REACH, 3 * (radius or 0)))
    diagnostics, absent = _point_sources(frame, center), _absent_galaxy(whole, hint)
    binning = max(round(_COARSE / frame.pixel), math.ceil(math.sqrt(frame.unmasked.sum()) / _MAX_ACROSS), 1)
    best, rivals = _best(Scene(frame, galaxy, noise_scale, binning, priors), radius, report)
    if best is None or counter_image_test(best.inversion, best.lens.center).arcs < _FAINTEST:
        diagnostics += _wide_psf(whole, frame, box, galaxy, noise_scale)
        raise NoLens(*absent, *diagnostics, Diagnostic("no_arcs", "no arcs are detected around the galaxy"))
    rays = best.lens.rays(frame.points.ravel()).reshape(frame.image.shape)
    first_arcs = frame.blur(best.inversion.source.at(rays)) / binning**2
    best, galaxy = _on_all_pixels(frame, galaxy, noise_scale, priors, best.lens, first_arcs)
    report()
    unmasked, arcs = np.zeros(whole.image.shape, bool), np.zeros(whole.image.shape)
    arcs[box], lensed = best.inversion.arcs, best.inversion.arcs * best.multiply_imaged
    inner = best.scene.frame
    unlensed = Unlensed(
        inner, best.lens.center, best.lens.theta_E, lensed, best.residual + arcs[box] - lensed
    )
    unmasked[box] = inner.unmasked & ~unlensed.mask
    test = counter_image_test(best.inversion, best.lens.center)
    if test.significance < _COUNTER_IMAGE and test.diagnostic:  # before the mask can hide a true one
        diagnostics.append(test.diagnostic)
    diagnostics += rivals + _unusual_lens(best.lens, best.prior_chi2)
    if diagnostics or hint is not None:  # a lens that passes the tests is only off the image's middle
        diagnostics = absent + diagnostics
    bare = replace(frame, image=frame.image - np.maximum(arcs[box], 0))
    diagnostics += unlensed.diagnostics + _wide_psf(whole, bare, box, galaxy, noise_scale)
    neighbours = ndimage.label(inner.unmasked & ~unmasked[box])[1]
    return Found(best.lens, galaxy.light, unmasked, arcs, diagnostics, neighbours)


def galaxy_alone(whole: Frame, hint: complex | None) -> tuple[Frame, list[Diagnostic]]:
    """For an image with no arcs: all other light masked, the noise of a smooth model, and any diagnostics."""
    center = center_of(whole, hint)
    frame, box, galaxy, noise_scale = _near_galaxy(whole, center, _REACH)
    unmasked, noise = np.zeros(whole.image.shape, bool), whole.noise.copy()
    noise[box] = np.hypot(noise_scale * frame.noise, MISFIT * galaxy.image)
    others = Unlensed(replace(frame, noise=noise[box]), center, 1.0, 0 * galaxy.image, galaxy.residual)
    unmasked[box] = frame.unmasked & ~others.mask
    diagnostics = _point_sources(frame, center) + _wide_psf(whole, frame, box, galaxy, noise_scale)
    return replace(whole, noise=noise, unmasked=unmasked), diagnostics


def _near_galaxy(
    whole: Frame, center: complex, reach: float
) -> tuple[Frame, tuple[slice, ...], Galaxy, float]:
    """The frame near the galaxy with cosmic rays masked, its slices, the galaxy, and its noise's factor."""
    near = np.abs(whole.points - center) < reach
    if not (whole.unmasked & near).any():
        raise NoLens(Diagnostic("no_galaxy", "every pixel near the galaxy is masked"))
    frame, box = replace(whole, unmasked=whole.unmasked & near).cropped(4)
    sky = np.percentile(frame.image[frame.unmasked], 30)
    above = frame.significance(frame.image - sky, max(2, 0.2 / frame.pixel))
    if not above[np.abs(frame.points - center) < 1 + 2 * frame.pixel].max() > 12:
        raise NoLens(Diagnostic("no_galaxy", "no galaxy stands out of the noise near the image's middle"))
    galaxy = fit_galaxy(frame, center)
    hit = cosmic_rays(replace(frame, noise=np.hypot(frame.noise, 0.05 * galaxy.image)), galaxy.residual)
    if hit.any():
        frame = replace(frame, unmasked=frame.unmasked & ~hit)
        galaxy = fit_galaxy(frame, galaxy.light, 2)
    covariance = noise_covariance(frame, galaxy.image, galaxy.residual)
    return frame, box, galaxy, math.sqrt((covariance.max() + covariance.sum()) / 2)


def _wide_psf(
    whole: Frame, frame: Frame, box: tuple[slice, ...], galaxy: Galaxy, noise_scale: float
) -> list[Diagnostic]:
    """A diagnostic if the core is sharper than the PSF. Such a core has been masked as a cosmic ray."""
    distances = np.abs(frame.points - complex(galaxy.light.center_x, galaxy.light.center_y))
    core = whole.unmasked[box] & (distances < 3 * frame.resolution * frame.pixel)
    test = core_test(replace(frame, unmasked=frame.unmasked | core), galaxy.light, noise_scale)
    return [test.diagnostic] if test.diagnostic else []


def _absent_galaxy(frame: Frame, hint: complex | None) -> list[Diagnostic]:
    """A diagnostic if there is light around the hint or the image's middle, but none at that point."""
    sky = np.percentile(frame.image[frame.unmasked], 30)
    significance = frame.significance(frame.image - sky, max(2, 0.15 / frame.pixel))
    distances = np.abs(frame.points - (frame.points.mean() if hint is None else hint))
    there, around = significance.flat[distances.argmin()], significance[distances < _RADII[1]].max()
    if not frame.unmasked.flat[distances.argmin()] or there > (
        5 if hint is not None else max(5, 0.1 * around)
    ):
        return []
    place = "the image's middle" if hint is None else "the given centre"
    return [Diagnostic("no_galaxy", f"there is no galaxy at {place}, as if its light had been subtracted")]


def _point_sources(frame: Frame, center: complex) -> list[Diagnostic]:
    """A diagnostic if several bright point sources lie near the galaxy."""
    if (count := np.count_nonzero(np.abs(point_sources(frame) - center) < _RADII[1])) < 2:
        return []
    sentence = f"{count} bright point sources lie near the galaxy, as a lensed quasar's images do"
    return [Diagnostic("point_sources", sentence)]


def _best(
    scene: Scene, hint: float | None, report: Callable[[], object]
) -> tuple[Candidate | None, list[Diagnostic]]:
    """The candidate that fits best, and a diagnostic if a different one comes close."""
    frame = scene.frame
    widest = min(_RADII[1], 0.47 * math.sqrt(frame.unmasked.sum()) * frame.pixel)
    narrowest = min(max(_RADII[0], 2.5 * frame.pixel), widest)
    radii = (narrowest, widest) if hint is None else (hint / _HINT, hint * _HINT)
    candidates: list[Candidate] = []
    for guess in guesses(frame, scene.sky_noise, scene.light, radii, _GUESSES):
        with contextlib.suppress(ImpossibleModel):
            candidates += _refined(scene, guess, candidates)
        report()
    # A tiny lens can fit the galaxy's own disc as a source.
    lowest, highest = (radii[0], math.inf) if hint is None else (hint / _HINT**2, hint * _HINT**2)
    candidates = [each for each in candidates if lowest <= each.lens.theta_E <= highest]
    finalists: dict[Candidate, float] = {}
    for each, score in sorted(((each, each.score) for each in candidates), key=lambda pair: pair[1]):
        close = score < min(finalists.values(), default=score) + _FINALIST
        if close and not any(_similar(each, other) for other in finalists):
            finalists[each] = score
    if len(finalists) < 2:
        return next(iter(finalists), None), []
    scores = {}
    for each in list(finalists)[:4]:
        with contextlib.suppress(ImpossibleModel):
            each.refine(4, 0.1, 26, isothermal=False)
            each.refine(3, 0.1, 26, isothermal=False, thorough=True)
        scores[each] = each.score
        report()
    ranked = sorted(scores, key=scores.__getitem__)
    return ranked[0], _rival_lens([(each.lens.theta_E, scores[each]) for each in ranked])


def _rival_lens(ranked: Sequence[tuple[float, float]]) -> list[Diagnostic]:
    """A diagnostic if another Einstein radius fits about as well. ``ranked`` has each radius and score."""
    (best_radius, best_score), *others = ranked
    for radius, score in others:
        if score < best_score + _RIVAL and abs(math.log(radius / best_radius)) > 0.08:
            sentence = f'an Einstein radius of {radius:.2f}" fits about as well as that of {best_radius:.2f}"'
            return [Diagnostic("rival_lens", sentence)]
    return []


def _similar(first: Candidate, second: Candidate) -> bool:
    radius = first.lens.theta_E
    separation = abs(first.inversion.mapping.grid.center - second.inversion.mapping.grid.center)
    return abs(second.lens.theta_E / radius - 1) < 0.03 and separation < 0.15 * radius


def _refined(scene: Scene, guess: Guess, others: list[Candidate]) -> list[Candidate]:
    """The guess's candidate, unless it converges on one of the others, or fits far worse."""
    new = Candidate(scene, guess.lens, guess.footprint(scene.frame), 16)
    new.refine(6, 0.2, 16)
    if any(_similar(new, other) for other in others):
        return []
    new.refine(5, 0.15, 16)
    if any(new.cost > other.cost + 400 for other in others):
        return []
    new.refine(4, 0.15, 20, thorough=True)
    return [new]


def _on_all_pixels(
    frame: Frame, galaxy: Galaxy, noise_scale: float, priors: SearchPriors, lens: PowerLaw, arcs: Array
) -> tuple[Candidate, Galaxy]:
    """The lens refined without binning, inside a circle; and the galaxy fitted again, beneath its arcs."""
    positive = np.maximum(arcs, 0)
    galaxy = fit_galaxy(replace(frame, image=frame.image - positive), galaxy.light, 3)
    galaxy = galaxy._replace(residual=galaxy.residual + positive)
    footprint = np.clip(ndimage.maximum_filter(arcs, 3) / (0.15 * arcs[frame.unmasked].max()), 0, 1)
    unmasked = frame.unmasked & _circle(frame, lens, footprint * frame.significant(galaxy.residual))
    scene = Scene(replace(frame, unmasked=unmasked), galaxy, noise_scale, 1, priors)
    best = Candidate(scene, lens, footprint, 20)
    best.refine(3, 0.1, 24)
    best.refine(5, 0.07, 24, isothermal=False)
    return best, galaxy


def _circle(frame: Frame, lens: PowerLaw, arcs: Array) -> np.ndarray:
    """A circular mask that holds the arcs, and enough of the galaxy to show its profile."""
    distances = np.abs(frame.points - lens.center)
    outermost = distances[arcs > 0.1 * arcs.max()].max(initial=0)
    around_arcs = min(outermost + 0.5, 3.5 * lens.theta_E)
    return distances < max(2.6, 1.6 * lens.theta_E, around_arcs, 15 * frame.pixel)


def _unusual_lens(lens: PowerLaw, prior_chi2: float) -> list[Diagnostic]:
    """A diagnostic if the lens lies far from the search's priors."""
    if prior_chi2 < 25:
        return []
    shear, ellipticity = math.hypot(*lens[6:]), math.hypot(lens.e1, lens.e2)
    sentence = (
        f"the best lens is unlike its light: it has a shear of {shear:.2f}, an axis ratio of "
        f"{(1 - ellipticity) / (1 + ellipticity):.2f} and a slope of {lens.gamma:.2f}"
    )
    return [Diagnostic("unusual_lens", sentence)]
