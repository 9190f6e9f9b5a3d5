"""The choice of a free source's `Settings`, between descents."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.linalg import block_diag

from ....finding.power_law import equivalent
from ....imaging import evidence
from ....imaging.galaxy import MISFIT, PERTURBATION_WIDTH, center_of, fit_galaxy, noise_covariance
from ....imaging.gaussians import roughness
from ....imaging.inversion import Inversion
from ....imaging.linear import best_amplitudes, galaxy_amplitudes
from ....imaging.noise import smoothed_variance, whitening
from ....imaging.source import typical
from ....mixture import Array
from .band import Lists
from .free_band import FreeBand, Settings

_SHARES = np.append(0, 0.005 * 2.0 ** np.arange(8))  # of a model's light, that it may miss
_TOGETHER = 3.0  # neighbouring pixels miss together, so as noise a misfit counts about so many times its size
_GAUSSIAN_WIDTH = 0.3  # of its amplitude: narrow enough to keep it positive beneath a ring
_FLAT = 100.0  # times the amplitude that would outshine the image


def first_settings(band: FreeBand, lists: Lists, nodes: int, tolerated: float) -> tuple[FreeBand, Inversion]:
    """With no lens to trust, from whatever light a smooth galaxy leaves. ``band`` has no settings yet."""
    frame = band.band.frame()
    entries = (lists.kwargs_lens_light[index] for index in band.band.light_indexes)
    centers = [complex(each["center_x"], each["center_y"]) for each in entries if "center_x" in each]
    galaxy, residual, ellipse = np.zeros(frame.image.shape), frame.image, (0.0, 0.0, 0.0, 0.0)
    if centers:
        part, box = frame.cropped(4)
        found, residual = fit_galaxy(part, center_of(part, centers[0]), 5), np.zeros(galaxy.shape)
        galaxy[box], residual[box] = found.image, found.residual
        ellipse = (float(found.light.e1), float(found.light.e2), found.light.center_x, found.light.center_y)
    arcs = replace(frame, noise=np.hypot(frame.noise, MISFIT * galaxy)).significant(residual)
    covariance = noise_covariance(frame, galaxy, residual)
    noise = np.sqrt(frame.noise**2 + ((MISFIT * galaxy) ** 2 + (tolerated * arcs) ** 2) / covariance.max())
    band.settings = Settings(
        noise, covariance, galaxy, ellipse, PERTURBATION_WIDTH, {}, evidence.emphasised(arcs, arcs)
    )
    band = _with_light(band, lists, arcs)
    inversion = evidence.first_inversion(band.optics, band.state(lists), band.spreads, arcs[band.box], nodes)
    return band.with_prior(arcs, inversion), inversion


def next_settings(band: FreeBand, lists: Lists, last: Inversion, nodes: int, tolerated: float) -> FreeBand:
    """From the ``last`` solution. The share ``tolerated`` of the arcs, if any, or else the share that it
    misses, is added to the noise. A solution with more noise would miss more, so that is measured only once.
    """
    galaxy, arcs = band.images(lists, last)
    frame, residual = band.band.frame(model=galaxy + arcs), band.whole.image - galaxy - arcs
    bright = np.maximum(galaxy - galaxy[frame.unmasked].min(), 0)
    # The best solution has taken up some of the noise, which a draw about it gives back.
    covariance = noise_covariance(frame, bright, frame.image - sum(band.images(lists, last.drawn())))
    lights = np.array([bright, ndimage.gaussian_filter(np.maximum(arcs, 0), 1)]) / covariance.max() ** 0.5
    ratios = (lights / frame.noise)[:, frame.unmasked]
    smooth = frame.significance(residual, 1.0)[frame.unmasked] / smoothed_variance(covariance, 1.0) ** 0.5
    missed = _missed_shares(smooth, ratios, 2 * np.pi)
    # Drizzling can also leave a pattern from pixel to pixel, in proportion to the light.
    fine = _missed_shares(whitening(frame.unmasked, frame.noise, covariance) @ residual.ravel(), ratios, 1)
    shares = np.maximum([missed[0], tolerated or missed[1]], [fine[0], 0 if tolerated else fine[1]])
    noise = np.sqrt(frame.noise**2 + np.tensordot(shares**2, lights**2, 1))
    followed = evidence.emphasised(arcs, replace(frame, noise=noise).significant(residual + arcs))
    new = band.with_settings(noise=noise, covariance=covariance, missed=float(missed[1]) / _TOGETHER)
    new = _with_light(new, lists, arcs)
    block = slice(count) if (count := len(new.light_perturbations[0])) else None
    best = evidence.adapted(last, new.optics, new.state(lists), new.spreads, followed[new.box], nodes, block)
    return new.with_prior(followed, best)


def steepening(band: FreeBand, lists: Lists) -> tuple[tuple[float, ...], float]:
    """That setting, for the lens as it is now."""
    points = band.optics.points[typical(band.prior.weights)]
    lens, factor = equivalent(points, band.band.rays(lists, points), band.center)
    return tuple(lens), factor


def _missed_shares(residuals: Array, lights: Array, area: float) -> Array:
    """The likeliest share of each light to add to the noise, for residuals that are alike over that area."""

    def cost(shares: tuple[float, ...]) -> float:
        variances = 1 + np.square(shares) @ lights**2
        steps = np.searchsorted(_SHARES, shares).sum()  # each must be called for
        return float(np.sum(residuals**2 / variances + np.log(variances))) / area + 1.5 * steps

    return np.array(min(itertools.product(_SHARES, repeat=len(lights)), key=cost))


def _with_light(band: FreeBand, lists: Lists, arcs: Array) -> FreeBand:
    """With the lens light that no stars follow fitted beneath these arcs, and its perturbations."""
    frame, priors = band.whole, {}
    weights = 1 / frame.noise[frame.unmasked]
    rows = {i: band.light(lists, i)[1][:, frame.unmasked] * weights for i in band.band.light_indexes}
    data = (frame.image - arcs)[frame.unmasked] * weights
    for i in band.followed.keys() & rows.keys():
        data -= band.amplitudes(lists, i) @ rows.pop(i)

    def stacked(indexes: Iterable[int]) -> Array:
        return np.vstack([np.empty((0, data.size)), *(rows[i] for i in indexes)])

    def by_model(amplitudes: Array, indexes: list[int]) -> Iterator[tuple[int, Array]]:
        return zip(
            indexes, np.split(amplitudes, np.cumsum([len(rows[i]) for i in indexes], dtype=int)), strict=False
        )

    if sets := [i for i in rows if i in band.gaussians and len(rows[i]) > 2]:
        widths = (band.gaussians[i].gaussians(lists.kwargs_lens_light[i]).widths for i in sets)
        others, smoothness = stacked(i for i in rows if i not in sets), block_diag(*map(roughness, widths))
        if (found := galaxy_amplitudes(others, stacked(sets), data, smoothness)) is not None:
            data -= found @ stacked(sets)
            priors = {i: (means, _GAUSSIAN_WIDTH * means) for i, means in by_model(found, sets)}
    rest, brightest = (
        [i for i in rows if i not in priors],
        np.linalg.norm(frame.image[frame.unmasked] * weights),
    )
    for i, means in by_model(best_amplitudes(stacked(rest), data), rest):
        norms = np.linalg.norm(rows[i], axis=1)
        priors[i] = means, _FLAT * brightest / np.maximum(norms, 1e-9 * norms.max() + 1e-100)
    band = band.with_settings(amplitudes=priors)
    sharp = band.given_light(lists, blurred=False)
    return band.with_settings(galaxy=(sharp - sharp.min()) * band.settings.galaxy.any())
