"""The choice of a free source's `Settings`, between optimisations of the lens."""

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
from ....imaging.source import representative_rays
from ....mixture import Array
from .band import Lists
from .free_band import FreeBand, Settings

_FRACTIONS = np.append(0, 0.005 * 2.0 ** np.arange(8))  # the fractional errors of a model that are tried
_CORRELATED = 3.0  # a model's error is correlated between pixels, so it acts as noise so many times larger
_GAUSSIAN_WIDTH = 0.3  # of its amplitude: narrow enough to keep it positive beneath a ring
_FLAT = 100.0  # times the amplitude that would outshine the image


def first_settings(band: FreeBand, lists: Lists, nodes: int, arc_error: float) -> tuple[FreeBand, Inversion]:
    """The band with first settings, from the residuals of a smooth galaxy; and its first solution."""
    frame = band.band.frame()
    entries = (lists.kwargs_lens_light[index] for index in band.band.light_indexes)
    centers = [complex(each["center_x"], each["center_y"]) for each in entries if "center_x" in each]
    galaxy, residual = np.zeros(frame.image.shape), frame.image
    ellipse = (0.0, 0.0, 0.0, 0.0)
    if centers:
        part, box = frame.cropped(4)
        found = fit_galaxy(part, center_of(part, centers[0]), 5)
        residual = np.zeros(galaxy.shape)
        galaxy[box], residual[box] = found.image, found.residual
        ellipse = (float(found.light.e1), float(found.light.e2), found.light.center_x, found.light.center_y)
    arcs = replace(frame, noise=np.hypot(frame.noise, MISFIT * galaxy)).significant(residual)
    covariance = noise_covariance(frame, galaxy, residual)
    noise = np.sqrt(frame.noise**2 + ((MISFIT * galaxy) ** 2 + (arc_error * arcs) ** 2) / covariance.max())
    adapt = evidence.adapt_image(arcs, arcs)
    band.settings = Settings(noise, covariance, galaxy, ellipse, PERTURBATION_WIDTH, {}, adapt)
    band = _with_light(band, lists, arcs)
    state = band.state(lists)
    inversion = evidence.first_inversion(band.optics, state, band.prior_widths, arcs[band.box], nodes)
    return band.with_prior(arcs, inversion), inversion


def next_settings(band: FreeBand, lists: Lists, last: Inversion, nodes: int, arc_error: float) -> FreeBand:
    """The band with settings adapted to the ``last`` solution.

    The fraction ``arc_error`` of the arcs is added to the noise; if it is 0, their measured error is.
    Inflated noise would raise the next measurement, so that is done only once.
    """
    galaxy, arcs = band.images(lists, last)
    frame = band.band.frame(model=galaxy + arcs)
    residual = frame.image - galaxy - arcs
    bright = np.maximum(galaxy - galaxy[frame.unmasked].min(), 0)
    # The best solution has absorbed some of the noise, which a posterior draw restores.
    covariance = noise_covariance(frame, bright, frame.image - sum(band.images(lists, last.drawn())))
    lights = np.array([bright, ndimage.gaussian_filter(np.maximum(arcs, 0), 1)]) / covariance.max() ** 0.5
    ratios = (lights / frame.noise)[:, frame.unmasked]
    smooth = frame.significance(residual, 1.0)[frame.unmasked] / smoothed_variance(covariance, 1.0) ** 0.5
    coarse = _fractional_errors(smooth, ratios, 2 * np.pi)
    # Drizzling can also leave a pattern from pixel to pixel, in proportion to the light.
    whitened = whitening(frame.unmasked, frame.noise, covariance) @ residual.ravel()
    fine = _fractional_errors(whitened, ratios, 1)
    fractions = np.maximum(coarse, fine)
    if arc_error:
        fractions[1] = arc_error
    noise = np.sqrt(frame.noise**2 + np.tensordot(fractions**2, lights**2, 1))
    adapt = evidence.adapt_image(arcs, replace(frame, noise=noise).significant(residual + arcs))
    new = band.with_settings(noise=noise, covariance=covariance, missed=float(coarse[1]) / _CORRELATED)
    new = _with_light(new, lists, arcs)
    block = slice(new.perturbation_count) if new.perturbation_count else None
    state = new.state(lists)
    best = evidence.adapted(last, new.optics, state, new.prior_widths, adapt[new.box], nodes, block)
    return new.with_prior(adapt, best)


def steepening(band: FreeBand, lists: Lists) -> tuple[tuple[float, ...], float]:
    """The setting ``steepening``: the power law equivalent to the present lens, and its mass sheet."""
    points = band.optics.points[representative_rays(band.prior.weights)]
    lens, factor = equivalent(points, band.band.rays(lists, points), band.center)
    return tuple(lens), factor


def _fractional_errors(residuals: Array, lights: Array, area: float) -> Array:
    """The most probable fractional error of each light, for residuals that are correlated over that area."""

    def cost(fractions: tuple[float, ...]) -> float:
        variances = 1 + np.square(fractions) @ lights**2
        steps = np.searchsorted(_FRACTIONS, fractions).sum()  # each step up must improve the fit
        return float(np.sum(residuals**2 / variances + np.log(variances))) / area + 1.5 * steps

    return np.array(min(itertools.product(_FRACTIONS, repeat=len(lights)), key=cost))


def _with_light(band: FreeBand, lists: Lists, arcs: Array) -> FreeBand:
    """The band with priors on the lens light that no stars follow, from a fit beneath these arcs."""
    frame, priors = band.whole, {}
    weights = 1 / frame.noise[frame.unmasked]
    rows = {i: band.light(lists, i)[1][:, frame.unmasked] * weights for i in band.band.light_indexes}
    data = (frame.image - arcs)[frame.unmasked] * weights
    for i in band.followed.keys() & rows.keys():
        data -= band.amplitudes(lists, i) @ rows.pop(i)

    def stacked(indexes: Iterable[int]) -> Array:
        return np.vstack([np.empty((0, data.size)), *(rows[i] for i in indexes)])

    def by_model(amplitudes: Array, indexes: list[int]) -> Iterator[tuple[int, Array]]:
        ends = np.cumsum([len(rows[i]) for i in indexes], dtype=int)
        return zip(indexes, np.split(amplitudes, ends), strict=False)

    if sets := [i for i in rows if i in band.gaussians and len(rows[i]) > 2]:
        widths = (band.gaussians[i].gaussians(lists.kwargs_lens_light[i]).widths for i in sets)
        smoothness = block_diag(*map(roughness, widths))
        others = stacked(i for i in rows if i not in sets)
        if (found := galaxy_amplitudes(others, stacked(sets), data, smoothness)) is not None:
            data -= found @ stacked(sets)
            priors = {i: (means, _GAUSSIAN_WIDTH * means) for i, means in by_model(found, sets)}
    rest = [i for i in rows if i not in priors]
    brightest = np.linalg.norm(frame.image[frame.unmasked] * weights)
    for i, means in by_model(best_amplitudes(stacked(rest), data), rest):
        norms = np.linalg.norm(rows[i], axis=1)
        priors[i] = means, _FLAT * brightest / np.maximum(norms, 1e-9 * norms.max() + 1e-100)
    band = band.with_settings(amplitudes=priors)
    sharp = band.given_light(lists, blurred=False)
    return band.with_settings(galaxy=(sharp - sharp.min()) * band.settings.galaxy.any())
