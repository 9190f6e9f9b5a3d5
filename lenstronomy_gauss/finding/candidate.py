"""A power law fitted with a free source, with noise inflated for model error and for unlensed light."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..imaging import evidence
from ..imaging.counter_images import counter_image_test
from ..imaging.frame import Frame
from ..imaging.galaxy import MISFIT, PERTURBATION_WIDTH, Galaxy, light_perturbations, sharp_images
from ..imaging.inversion import Inversion, State
from ..imaging.noise import WHITE
from ..imaging.optics import Optics
from ..inference.differences import Squares, gauss_newton, nudges
from ..inference.least_squares import Search
from ..inference.posterior import DataSet, Expansion
from ..mixture import Array, ImpossibleModel
from ..pixels import block_sums
from .power_law import PowerLaw
from .priors import SearchPriors

_TOLERANCE = 0.02  # in chi**2
_RADIUS = 1.2, 0.5  # a galaxy's typical Einstein radius in arcsec, and the scatter of its logarithm
_NEAR = 2.5  # arcsec: within this, light is likelier to be lensed than to be a neighbour
_ISOTHERMAL = np.isin(PowerLaw._fields, ["theta_E", "e1", "e2", "gamma1", "gamma2"])


class Scene:
    """A galaxy-subtracted, binned frame, and the linear images that allow for errors in that subtraction.

    ``noise_scale`` is the factor by which the noise map understates the noise of a few pixels together.
    """

    def __init__(
        self, frame: Frame, galaxy: Galaxy, noise_scale: float, binning: int, priors: SearchPriors
    ) -> None:
        self.priors, self.light = priors, galaxy.light
        frame = replace(frame, image=galaxy.residual).binned(binning)
        self.sky_noise = noise_scale * float(np.percentile(frame.noise[frame.unmasked], 20))
        misfit = MISFIT / math.sqrt(binning) * block_sums(galaxy.image, binning)
        self.frame = replace(frame, noise=np.hypot(noise_scale * frame.noise, misfit))
        rings = binning**2 * sharp_images(frame, self.light)
        radial = 0.1 * ndimage.convolve1d(rings, [0.3, 1, 0.3], axis=0, mode="constant")
        angular = PERTURBATION_WIDTH * light_perturbations(frame, rings.sum(axis=0), self.light)
        self.sharp = np.vstack([angular, radial])
        self.blurred = np.array([frame.blur(each) for each in self.sharp])


class Candidate:
    """The `Posterior` of a `PowerLaw` near ``lens``, whose arcs lie where the ``footprint`` is 1."""

    names, log_amplitudes = list(PowerLaw._fields), 0

    def __init__(self, scene: Scene, lens: PowerLaw, footprint: Array, side: int) -> None:
        self.scene, self.lens = scene, lens
        x, y = scene.light.center_x, scene.light.center_y
        self._means, self._widths = scene.priors.means(scene.light), scene.priors.widths()
        shear = max(0.3, 3 * scene.priors.shear)
        self.lower = np.array([0.6 * lens.theta_E, 1.3, -0.55, -0.55, x - 0.5, y - 0.5, -shear, -shear])
        self.upper = np.array([1.6 * lens.theta_E, 2.8, 0.55, 0.55, x + 0.5, y + 0.5, shear, shear])
        observed = scene.frame.significant(scene.frame.image)
        self._reweight(0.25 * observed * footprint, observed * (1 - footprint))
        arcs = footprint * (observed + 0.5 * scene.sky_noise * footprint**3)
        state = self._state(np.array(lens))
        self.inversion = evidence.first_inversion(self._optics, state, np.ones(len(scene.sharp)), arcs, side)

    def refine(
        self, iterations: int, arc_error: float, side: int, isothermal: bool = True, thorough: bool = False
    ) -> None:
        """Optimise the lens, and adapt the noise and the source's prior to the result.

        ``arc_error`` is the fraction of the arcs' brightness that is added to the noise.
        """
        search = Search(self, np.array(self.lens), iterations, lambda _: None, rough=True)
        search.descend(search.vector, _ISOTHERMAL | (not isothermal))
        self.lens = PowerLaw(*search.vector.tolist())
        last = self._solved(search.vector)
        frame, residual = self.scene.frame, self.residual
        observed = frame.significant(residual + last.arcs)
        # Where the model has a fair part of the light, a residual is model error and not a neighbour.
        smooth = ndimage.gaussian_filter(last.arcs, 0.8)
        explained = np.clip(smooth / (0.4 * observed + 1e-9 * self.scene.sky_noise), 0, 1) ** 2
        misfit = arc_error * np.maximum(last.arcs, observed * explained)
        self._reweight(misfit, frame.significant(residual) * (1 - 0.8 * explained))
        region, state = self.multiply_imaged, self._state(search.vector)
        arcs = evidence.adapt_image(last.arcs * region, observed * region)
        self.inversion = evidence.adapted(
            last, self._optics, state, last.prior_widths, arcs, side, thorough=thorough
        )

    @property
    def residual(self) -> Array:
        """The image of the residuals."""
        perturbations = np.tensordot(self.inversion.linear, self.scene.blurred, 1)
        return self.scene.frame.image - self.inversion.arcs - perturbations

    @property
    def multiply_imaged(self) -> Array:
        """A weight map that is 1 where a source has several images. Other light barely constrains a lens."""
        points, lens = self.scene.frame.points, self.lens
        offsets = np.abs(lens.rays(points.ravel()) - lens.center).reshape(points.shape)
        inner = np.abs(points - lens.center) < lens.theta_E
        return np.maximum(np.clip((1.35 * lens.theta_E + 0.1 - offsets) / (0.4 * lens.theta_E), 0, 1), inner)

    @property
    def cost(self) -> float:
        """``-2 ln p``, normalised for the inflated noise so that one scene's candidates can be compared."""
        frame = self.scene.frame
        inflation = self._optics.frame.noise / frame.noise
        return self.inversion.cost + 2 * float(np.log(inflation)[frame.unmasked].sum())

    @property
    def score(self) -> float:
        """The `cost`, with terms for unlensed light, the priors and the counter-image, tuned on real lenses.

        Inflated noise alone favours a wrong lens that takes the arcs for neighbours, or images them once.
        """
        frame = self.scene.frame
        counter_image = counter_image_test(self.inversion, self.lens.center)
        unlensed = np.log1p((frame.significant(self.residual) / frame.noise) ** 2)
        near = frame.unmasked / (1 + (np.abs(frame.points - self.lens.center) / _NEAR) ** 4)
        support = 0.35 * max(counter_image.gain, -60) + 3 * min(counter_image.significance, 30)
        prior_chi2 = self.prior_chi2 + (math.log(self.lens.theta_E / _RADIUS[0]) / _RADIUS[1]) ** 2
        return self.cost + 0.5 * float(np.sum(near * unlensed)) + 5 * prior_chi2 - support

    @property
    def prior_chi2(self) -> float:
        """The chi**2 of the lens's prior."""
        return float(np.sum(((self.lens - self._means) / self._widths) ** 2))

    def log_probability(self, vectors: Array) -> Array:
        try:
            return np.array([self._squares(vector).log_probability for vector in vectors])
        except ImpossibleModel:
            return np.full(len(vectors), -math.inf)

    def expansion(self, vector: Array, free: np.ndarray | None = None) -> Expansion:
        here = self._squares(vector)
        varied, steps, states = nudges(self, self._state, vector, free)
        data, rest = np.zeros((vector.size, here.data.size)), np.zeros(vector.size)
        rows, occam = self.inversion.changes(states, sweeps=1)
        data[varied], rest[varied] = rows / steps[:, None], -occam / steps / 2
        return gauss_newton(here, data, np.diag(1 / self._widths), rest, self._squares)

    def data_sets(self, vector: Array) -> list[DataSet]:
        return []

    def _squares(self, vector: Array) -> Squares:
        inversion = self._solved(vector)
        return Squares(inversion.residuals, (vector - self._means) / self._widths, -inversion.occam / 2)

    def _solved(self, vector: Array) -> Inversion:
        last, rays = self.inversion, self._state(vector).rays
        if not np.array_equal(rays, last.mapping.rays):
            mapping = last.mapping.moved(self._columns, rays)
            self.inversion = Inversion(
                mapping, last.prior, last.prior_widths, self._data, _TOLERANCE, last.amplitudes
            )
        return self.inversion

    def _state(self, vector: Array) -> State:
        return State(PowerLaw(*vector).rays(self._optics.points), self._columns, self._data)

    def _reweight(self, misfit: Array, unlensed: Array) -> None:
        """Inflate the noise by these images of the model's error and of unlensed light."""
        frame = self.scene.frame
        noise = np.sqrt(frame.noise**2 + misfit**2 + (1.5 * unlensed) ** 2)
        self._optics = Optics(replace(frame, noise=noise), WHITE)
        self._columns = self._optics.columns(self.scene.sharp, self.scene.blurred)
        self._data = self._optics.whitened(frame.image)
