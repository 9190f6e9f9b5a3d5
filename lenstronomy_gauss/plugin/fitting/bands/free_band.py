"""One band whose source is free: from lenstronomy's lists to an `Inversion`."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ....finding.power_law import PowerLaw
from ....imaging.evidence import ray_weights
from ....imaging.frame import Frame
from ....imaging.galaxy import light_perturbations
from ....imaging.inversion import Inversion, State
from ....imaging.inversion import Mapping as RayMapping
from ....imaging.optics import Columns, Optics
from ....imaging.source import SourcePrior
from ....mixture import Array, GaussianMixture
from ..light.shared_light import Component
from .band import Band, Lists, remembered

SLOPE_ERROR = "slope_error"  # the name of its parameter
_MARGIN = 8  # pixels
_CORE, _LARGEST_CORE = 0.15, 0.2  # of the arcs' distance from the galaxy; arcsec


class Settings(NamedTuple):
    """All that ``free_source`` chooses for a band. Nothing else changes them. Images are whole.

    Attributes
    ----------
    noise, covariance
        With what the model is allowed to miss; and that of the image over this noise, by lag.
    galaxy, ellipse, perturbation_width
        The lens light before the blur, its ``(e1, e2, center_x, center_y)``, and the width of the prior of
        its `light_perturbations`.
    amplitudes
        The mean and width of the prior of each lens light model that no stars follow, by its index.
    arcs, spread, length
        The image that the source's grid follows, and the rest of its `SourcePrior`.
    start
        The solution that they gave, from which any other is found sooner.
    missed
        The share of the arcs' light by which the model missed them, before its last descent.
    steepening
        A `PowerLaw` and a factor, whose change with the slope is that of the rays with ``slope_error``.
    """

    noise: Array
    covariance: Array
    galaxy: Array
    ellipse: tuple[float, ...]
    perturbation_width: float
    amplitudes: dict[int, tuple[Array, Array]]
    arcs: Array
    spread: Array = np.ones((0, 0))
    length: float = 0.0
    start: Array | None = None
    missed: float = 0.0
    steepening: tuple[tuple[float, ...], float] | None = None


class FreeBand:
    """``gaussians`` has the lens light models that are such, and ``followed`` those that stars follow."""

    def __init__(
        self,
        band: Band,
        settings: Settings,
        gaussians: Mapping[int, Component],
        followed: Mapping[int, Component],
    ) -> None:
        self.band, self.settings, self.gaussians, self.followed = band, settings, gaussians, followed
        self.linear = [index for index in band.light_indexes if index not in followed]
        self._recent: dict[Any, dict[Any, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return FreeBand, (self.band, self.settings, self.gaussians, self.followed)

    def with_settings(self, **changes: Any) -> "FreeBand":
        band = FreeBand(self.band, self.settings._replace(**changes), self.gaussians, self.followed)
        band._recent = {index: self._recent.setdefault(index, {}) for index in self.band.light_indexes}
        return band

    def with_prior(self, arcs: Array, inversion: Inversion) -> "FreeBand":
        """With the priors of that solution, whose grid follows these arcs."""
        prior, perturbation_width = (
            inversion.prior,
            float(inversion.spreads[0]) if len(self.light_perturbations[0]) else 0.0,
        )
        band = self.with_settings(
            arcs=arcs,
            spread=prior.spread,
            length=prior.length,
            start=inversion.amplitudes,
            perturbation_width=perturbation_width,
        )
        vars(band).update(
            optics=self.optics,
            light_perturbations=self.light_perturbations,
            _recent=self._recent | {"solved": {}},
        )
        return band

    @functools.cached_property
    def whole(self) -> Frame:
        return self.band.frame(self.settings.noise)

    @functools.cached_property
    def box(self) -> tuple[slice, ...]:
        """The part of the whole image that `optics` works on."""
        return self.whole.cropped(_MARGIN)[1]

    @functools.cached_property
    def optics(self) -> Optics:
        return Optics(self.whole.cropped(_MARGIN)[0], self.settings.covariance, self.band.supersampling)

    @functools.cached_property
    def prior(self) -> SourcePrior:
        settings = self.settings
        return SourcePrior(
            ray_weights(self.optics, settings.arcs[self.box]), settings.spread, settings.length
        )

    @functools.cached_property
    def light_perturbations(self) -> tuple[Array, Columns]:
        """Their blurred images, and their columns, which come before those of the lens light."""
        frame, light = self.optics.frame, GaussianMixture(np.ones(1), np.ones(1), *self.settings.ellipse)
        sharp = light_perturbations(frame, self.settings.galaxy[self.box], light)[
            : None if self.settings.galaxy.any() else 0
        ]
        if len(sharp) and "UNIFORM" not in self.band.model.LensLightModel.profile_type_list:
            # The source has a faint floor. With no sky to cancel that, it would take the galaxy's wings.
            sharp = np.vstack([sharp, np.full((1, *frame.image.shape), self.settings.galaxy.max())])
        blurred = np.reshape([frame.blur(each) for each in sharp], sharp.shape)
        return blurred, self.optics.columns(sharp, blurred)

    @property
    def center(self) -> complex:
        """The galaxy's; or if the image has none, the middle of the arcs."""
        if self.settings.galaxy.any():
            return complex(*self.settings.ellipse[2:])
        return complex(self.optics.points[self.prior.weights > 0].mean())

    @functools.cached_property
    def points(self) -> np.ndarray:
        """Where the rays are traced. Those in the galaxy's very core are moved out to its edge.

        There one pixel sees all of the source plane, so its one ray would hit the source or miss it by
        chance. That would put spikes into the likelihood, and an image so demagnified holds no light.
        """
        if not self.settings.galaxy.any():
            return self.optics.points
        offsets = self.optics.points - self.center
        core = min(_CORE * float(self.prior.weights @ np.abs(offsets)), _LARGEST_CORE)
        edge = self.center + core * np.exp(1j * np.angle(offsets))
        return np.where(np.abs(offsets) < core, edge, self.optics.points)

    @property
    def spreads(self) -> Array:
        widths = (self.settings.amplitudes[index][1] for index in self.linear)
        return np.concatenate(
            [np.full(len(self.light_perturbations[0]), self.settings.perturbation_width), *widths]
        )

    def rays(self, lists: Lists, points: np.ndarray, steepening: np.ndarray | None) -> np.ndarray:
        """Through those points, for which ``steepening`` is what `steepening` gives."""
        rays = self.band.rays(lists, points)
        return rays if steepening is None else rays + lists.kwargs_special[SLOPE_ERROR] * steepening

    def steepening(self, points: np.ndarray) -> np.ndarray | None:
        if self.settings.steepening is None:
            return None
        lens, factor = self.settings.steepening
        return factor * PowerLaw(*lens).change_with_slope(points)

    def light(self, lists: Lists, index: int) -> tuple[Array, Array]:
        """The whole images of a lens light model with unit amplitudes, before the blur and after it."""
        kwargs, part = lists.kwargs_lens_light[index], self.gaussians.get(index)

        def render() -> tuple[Array, Array]:
            sharp = self.band.sharp(index, kwargs, part and part.gaussians(kwargs))
            return sharp, np.array([self.whole.blur(each) for each in sharp])

        return remembered(self._recent.setdefault(index, {}), _shape(kwargs), render, 6)

    def amplitudes(self, lists: Lists, index: int) -> Array:
        """Those that the stars have, or else the mean of their prior."""
        if index in self.followed:
            return np.ravel(self.followed[index].kwargs(lists.kwargs_lens)["amp"])
        return self.settings.amplitudes[index][0]

    def given_light(self, lists: Lists, blurred: bool = True) -> Array:
        """The whole image of the lens light with those `amplitudes`."""
        parts = (
            np.tensordot(self.amplitudes(lists, i), self.light(lists, i)[blurred], 1)
            for i in self.band.light_indexes
        )
        return sum(parts, np.zeros(self.whole.image.shape))

    def state(self, lists: Lists, rays: np.ndarray | None = None) -> State:
        """``rays`` stand in for the lens's own."""
        if self.settings is None or not self.settings.amplitudes.keys() >= {*self.linear}:
            raise ValueError("the bands, or the light that stars follow, have changed: run free_source again")
        optics = self.optics

        def columns() -> Columns:
            images = (
                (each[:, self.box[0], self.box[1]] for each in self.light(lists, index))
                for index in self.linear
            )
            return sum((optics.columns(*each) for each in images), self.light_perturbations[1])

        shapes = {index: _shape(lists.kwargs_lens_light[index]) for index in self.linear}
        return State(
            self.rays(lists, self.points, self._steepening) if rays is None else rays,
            remembered(self._recent.setdefault("columns", {}), repr(shapes), columns, 6),
            optics.whitened((self.whole.image - self.given_light(lists))[self.box]),
        )

    def solved(self, lists: Lists) -> Inversion:
        rays, columns, data = self.state(lists)

        def solve() -> Inversion:
            mapping = RayMapping(self.optics, columns, rays, self.prior.weights, self.prior.side)
            start = self.settings.start
            if start is not None and start.size != mapping.side**2 + len(columns.exact):
                start = None  # a new mask has other perturbations
            return Inversion(mapping, self.prior, self.spreads, data, start=start)

        return remembered(self._recent.setdefault("solved", {}), (rays.tobytes(), data.tobytes()), solve, 2)

    def solved_light(self, lists: Lists) -> dict[int, Any]:
        """The ``amp`` of each lens light model that no stars follow. A set of Gaussians stays positive."""
        changes, found = self.solved(lists).linear[len(self.light_perturbations[0]) :], {}
        for index in self.linear:
            means, widths = self.settings.amplitudes[index]
            amp, changes = means + changes[: means.size], changes[means.size :]
            amp = np.where(widths < means, np.maximum(amp, 0.05 * means), amp)
            found[index] = amp if amp.size > 1 else float(amp[0])
        return found

    def images(self, lists: Lists, inversion: Inversion) -> tuple[Array, Array]:
        """The whole images of the lens light, with its solved changes, and of the arcs."""
        galaxy, arcs = self.given_light(lists), np.zeros(self.whole.image.shape)
        changes = [
            self.light_perturbations[0],
            *(self.light(lists, index)[1][:, self.box[0], self.box[1]] for index in self.linear),
        ]
        galaxy[self.box] += np.tensordot(inversion.linear, np.vstack(changes), 1)
        arcs[self.box] = inversion.arcs
        return galaxy, arcs

    @functools.cached_property
    def _steepening(self) -> np.ndarray | None:
        return self.steepening(self.points)


def _shape(kwargs: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple((name, np.asarray(value).tobytes()) for name, value in kwargs.items() if name != "amp")
