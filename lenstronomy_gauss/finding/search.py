"""From an image to a power law, the galaxy's light and a mask."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..diagnostics import Diagnostic, NoLens
from ..imaging.counter_images import agreement
from ..imaging.frame import Frame
from ..imaging.galaxy import Galaxy, center_of, fit_galaxy, noise_covariance
from ..imaging.points import cosmic_rays, point_sources
from ..mixture import Array, GaussianMixture, ImpossibleModel
from .candidate import Candidate, Scene
from .power_law import PowerLaw
from .priors import SearchPriors
from .scan import Guess, guesses

_REACH = 5.0  # arcsec: how far from the galaxy the search looks, without a hint
_RADII = (0.38, 4.0)  # arcsec
_HINT = 1.2  # the factor by which one may be wrong
_COARSE, _MOST_ACROSS = 0.09, 90  # arcsec, and pixels
_GUESSES = 9
_RIVAL, _BEHIND = 35.0, 250.0  # in score
_FAINTEST, _COUNTER_IMAGE = 7.0, 8.0  # the signal over noise of any arcs, and of a believable counter-image


class Found(NamedTuple):
    """The lens, the galaxy's light, the pixels to fit, an image of the arcs, and any doubts."""

    lens: PowerLaw
    light: GaussianMixture
    unmasked: np.ndarray
    arcs: Array
    diagnostics: list[Diagnostic]


def find(
    whole: Frame,
    center: complex | None,
    radius: float | None,
    priors: SearchPriors,
    report: Callable[[], object],
) -> Found:
    """``center`` and ``radius`` are hints, and ``report`` is called now and then. Raises `NoLens`."""
    center = center_of(whole, center)
    near = np.abs(whole.points - center) < max(_REACH, 3 * (radius or 0))
    if not (whole.unmasked & near).any():
        raise NoLens(Diagnostic("no_galaxy", "no pixel near the galaxy counts"))
    frame, box = replace(whole, unmasked=whole.unmasked & near).cropped(4)
    frame, galaxy, noise_scale = _galaxy(frame, center)
    found = _point_sources(frame, center)
    binning = max(round(_COARSE / frame.pixel), math.ceil(math.sqrt(frame.unmasked.sum()) / _MOST_ACROSS), 1)
    best, rivals = _best(Scene(frame, galaxy, noise_scale, binning, priors), radius, report)
    if best is None or agreement(best.inversion, best.lens.center).arcs < _FAINTEST:
        raise NoLens(*found, Diagnostic("no_arcs", "no arcs stand out of the noise around the galaxy"))
    lens, rays = best.lens, best.lens.rays(frame.points.ravel()).reshape(frame.image.shape)
    best, galaxy = _on_all_pixels(
        frame, galaxy, noise_scale, priors, lens, frame.blur(best.inversion.source.at(rays)) / binning**2
    )
    report()
    unmasked, arcs = np.zeros(whole.image.shape, bool), np.zeros(whole.image.shape)
    unmasked[box], arcs[box] = best.scene.frame.unmasked & ~_neighbours(best), best.inversion.arcs
    agreed = agreement(best.inversion, best.lens.center)
    if agreed.significance < _COUNTER_IMAGE and agreed.diagnostic:  # before its mask can hide a true one
        found.append(agreed.diagnostic)
    return Found(best.lens, galaxy.light, unmasked, arcs, found + rivals + _unusual(best))


def _galaxy(frame: Frame, center: complex) -> tuple[Frame, Galaxy, float]:
    """The frame without its cosmic rays, its galaxy, and the factor by which its noise map is too quiet."""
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
    return frame, galaxy, math.sqrt((covariance.max() + covariance.sum()) / 2)


def _point_sources(frame: Frame, center: complex) -> list[Diagnostic]:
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
    # A tiny lens can pass off the galaxy's own disc as a source.
    lowest, highest = (radii[0], math.inf) if hint is None else (hint / _HINT**2, hint * _HINT**2)
    candidates = [each for each in candidates if lowest <= each.lens.theta_E <= highest]
    finalists: dict[Candidate, float] = {}
    for each, score in sorted(((each, each.score) for each in candidates), key=lambda pair: pair[1]):
        close = score < min(finalists.values(), default=score) + _BEHIND
        if close and not any(_alike(each, other) for other in finalists):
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
    best, *others = sorted(scores, key=scores.__getitem__)
    for rival, radius in ((each, each.lens.theta_E) for each in others):
        if scores[rival] < scores[best] + _RIVAL and abs(math.log(radius / best.lens.theta_E)) > 0.08:
            sentence = (
                f'an Einstein radius of {radius:.2f}" fits about as well as that of {best.lens.theta_E:.2f}"'
            )
            return best, [Diagnostic("rival_lens", sentence)]
    return best, []


def _alike(first: Candidate, second: Candidate) -> bool:
    radius, apart = first.lens.theta_E, first.inversion.mapping.grid.center
    apart -= second.inversion.mapping.grid.center
    return abs(second.lens.theta_E / radius - 1) < 0.03 and abs(apart) < 0.15 * radius


def _refined(scene: Scene, guess: Guess, others: list[Candidate]) -> list[Candidate]:
    """Its candidate, unless that is on its way to one of the others, or far behind them."""
    new = Candidate(scene, guess.lens, guess.footprint(scene.frame), 16)
    new.refine(6, 0.2, 16)
    if any(_alike(new, other) for other in others):
        return []
    new.refine(5, 0.15, 16)
    if any(new.cost > other.cost + 400 for other in others):
        return []
    new.refine(4, 0.15, 20, thorough=True)
    return [new]


def _on_all_pixels(
    frame: Frame, galaxy: Galaxy, noise_scale: float, priors: SearchPriors, lens: PowerLaw, arcs: Array
) -> tuple[Candidate, Galaxy]:
    """That lens refined without binning, inside a circle; and the galaxy fitted again, beneath its arcs."""
    positive = np.maximum(arcs, 0)
    galaxy = fit_galaxy(replace(frame, image=frame.image - positive), galaxy.light, 3)
    galaxy = galaxy._replace(residual=galaxy.residual + positive)
    footprint = np.clip(ndimage.maximum_filter(arcs, 3) / (0.15 * arcs[frame.unmasked].max()), 0, 1)
    unmasked = frame.unmasked & _circle(frame, lens, footprint * frame.significant(galaxy.residual))
    best = Candidate(
        Scene(replace(frame, unmasked=unmasked), galaxy, noise_scale, 1, priors), lens, footprint, 20
    )
    best.refine(3, 0.1, 24)
    best.refine(5, 0.07, 24, isothermal=False)
    return best, galaxy


def _circle(frame: Frame, lens: PowerLaw, arcs: Array) -> np.ndarray:
    """One that holds the arcs, and enough of the galaxy to show its profile."""
    distances = np.abs(frame.points - lens.center)
    outermost = distances[arcs > 0.1 * arcs.max()].max(initial=0)
    return distances < max(
        2.6, 1.6 * lens.theta_E, min(outermost + 0.5, 3.5 * lens.theta_E), 15 * frame.pixel
    )


def _neighbours(best: Candidate) -> np.ndarray:
    """The pixels of whatever light is neither the galaxy's nor lensed."""
    frame, width = best.scene.frame, max(1.3, best.scene.frame.resolution)
    lensed = best.inversion.arcs * best.multiple
    residual, arcs = (
        frame.significance(each, width) for each in (best.residual + best.inversion.arcs - lensed, lensed)
    )
    foreign = (residual > 0.7 * arcs) & (np.abs(frame.points - best.lens.center) > 0.25 * best.lens.theta_E)
    blobs = ndimage.binary_propagation(
        foreign & (residual > np.maximum(6, 1.5 * arcs)), mask=foreign & (residual > 2)
    )
    return ndimage.binary_dilation(blobs, iterations=2)


def _unusual(best: Candidate) -> list[Diagnostic]:
    lens = best.lens
    if best.prior_chi2 < 25:
        return []
    shear, ellipticity = math.hypot(*lens[6:]), math.hypot(lens.e1, lens.e2)
    sentence = (
        f"the best lens is unlike its light: it has a shear of {shear:.2f}, an axis ratio of "
        f"{(1 - ellipticity) / (1 + ellipticity):.2f} and a slope of {lens.gamma:.2f}"
    )
    return [Diagnostic("unusual_lens", sentence)]
