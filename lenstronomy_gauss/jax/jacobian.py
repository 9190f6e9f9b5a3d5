"""A lens's derivatives by the chain rule: from its parameters to its Gaussians, and on to their field.

The first step takes finite differences of the Gaussians, which is all that a user's formula allows. The
fields are linear in the masses, so the second is a kernel on the masses' derivatives, plus a `Response`.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..compiled import INTEGER, REAL, REALS, kernel
from ..decomposition.method import DEFAULT_TOLERANCE
from ..mixture import MAX_ELLIPTICITY, Array, GaussianMixture, LatticeMixture
from ..plugin.lensing.base import MIN_ELLIPTICITY, MixtureLens
from ..plugin.lensing.decomposed import DecomposedLens
from .bridge import Parameters
from .differences import Sample, Stencil, stencil
from .powers import mass_powers
from .responses import DIFFERENCED, MOTIONS, Field, Response, Terms, altered, body_of, field

_STEP = 2e-4  # large, since the Hessian is sensitive to rounding in each amplitude
_TOLERANCES = (1e-6, 1e-6, 1e-7)  # of the masses' derivatives, by order: the Hessian's error is ten times it
_PROPORTIONAL = 1e-6  # just above the noise that differences leave in the masses


class MixtureJacobian:
    """The derivatives of one field of a lens, at flat coordinates and one vector of parameters."""

    def __init__(
        self,
        lens: MixtureLens,
        order: int,
        parameters: Parameters,
        vector: Array,
        x: Array,
        y: Array,
        value: Field,
    ) -> None:
        self._lens, self._order, self._parameters, self._vector = lens, order, parameters, vector
        self._x, self._y = x, y
        self._kwargs = parameters.tree(vector)
        self._mixtures = lens.mixtures(**self._kwargs)
        whole = (
            isinstance(lens, DecomposedLens) and lens._grid is None and lens._tolerance <= DEFAULT_TOLERANCE
        )
        self._responses = [self._respond(mixture, value if whole else None) for mixture in self._mixtures]

    def rows(self, varied: list[int]) -> Iterator[Terms]:
        """Yield the derivative with respect to each varied parameter, and then to x and y."""
        yield from map(self._by_parameter, varied)
        for axis in range(2):
            yield ((1.0, one.slopes[axis]) for group in self._responses for one in group)

    def _respond(self, mixture: GaussianMixture, value: Field | None = None) -> list[Response]:
        return [
            Response(self._order, body_of(part), self._x, self._y, value) for part in mixture.by_ellipse()
        ]

    def _by_parameter(self, index: int) -> Terms:
        (name,), value = self._parameters.path(index), float(self._vector[index])
        if isinstance(self._lens, DecomposedLens):
            modulus = math.hypot(self._kwargs.get("e1", 0.0), self._kwargs.get("e2", 0.0))
            rounded = self._lens._min_ellipticity > max(2 * modulus / (1 + modulus), MIN_ELLIPTICITY)
            if rounded and name in ("e1", "e2"):  # below the user's min_ellipticity, they have no effect
                return
            if name in MOTIONS[1:] and modulus <= MAX_ELLIPTICITY:
                yield from (response.to(name) for response in self._responses[0])
                return
            if name in self._powers:
                for response in self._responses[0]:
                    yield self._powers[name] / value, response.value
                    if name == self._lens._profile.scale:
                        sign, growth = response.to("size")
                        yield sign / value, growth
                return

        def at(value: float) -> Sample:
            vector = self._vector.copy()
            vector[index] = value
            return self._sample(self._lens.mixtures(**self._parameters.tree(vector)))

        relative = _STEP / max(abs(value), 1) if name == "logM" else _STEP  # a logarithm is relative already
        found = stencil(f"{name} of {self._lens._name}", at, value, self._here, relative)
        if tuple(map(_family, found[0][1])) != self._here.family:  # the value is a special case
            for weight, parts in found:
                yield from (
                    (weight, field(self._order, part, self._x, self._y, DIFFERENCED)) for part in parts
                )
            return
        for i in range(len(self._mixtures)):
            yield from self._by_stencil(i, [(weight, parts[i]) for weight, parts in found])

    def _by_stencil(self, i: int, found: Stencil) -> Terms:
        """One mixture's terms of a derivative: from the change of its masses, and then of its geometry."""
        mixture, responses = self._mixtures[i], self._responses[i]
        change = _change_of_mass(mixture, found)
        factor = self._proportion(mixture, change)
        if factor is None:
            yield 1.0, field(self._order, _without_zeros(change), self._x, self._y, _TOLERANCES[self._order])
        elif factor:
            yield from ((factor, response.value) for response in responses)
        for motion, rate in _rates(mixture, found):
            moved = responses
            if np.ndim(rate):
                weighted = altered(mixture, amplitudes=mixture.amplitudes * rate)
                moved, rate = self._respond(_without_zeros(weighted)), 1.0
            yield from ((rate * sign, part) for sign, part in (response.to(motion) for response in moved))

    def _proportion(self, mixture: GaussianMixture, change: Any) -> float | None:
        """The ratio of ``change`` to the mixture if they are proportional, which saves a kernel call."""
        if not change.amplitudes.any():
            return 0.0
        if isinstance(mixture, LatticeMixture) and not np.array_equal(mixture.indices, change.indices):
            return None
        windows = self._windows(mixture)
        means = _times(windows, mixture.amplitudes)
        largest = abs(means).argmax()
        if not means[largest]:
            return None
        factor = float((windows[largest] * change.amplitudes).sum() / means[largest])
        rest = _times(windows, abs(change.amplitudes - factor * mixture.amplitudes)).max()
        return factor if rest <= _PROPORTIONAL * abs(factor * means[largest]) else None

    @functools.cached_property
    def _powers(self) -> dict[str, int]:
        assert isinstance(self._lens, DecomposedLens)
        return mass_powers(self._lens._profile, self._lens._values(self._kwargs), self._kwargs)

    @functools.cached_property
    def _here(self) -> Sample:
        return self._sample(self._mixtures)

    @functools.cached_property
    def _radii(self) -> Array:
        """Radii that span the points' distances from the lens, down to 1/4000 of the largest."""
        first = self._mixtures[0]
        smallest, largest = _squared_distances(self._x, self._y, first.center_x, first.center_y)
        largest = largest if 1e-20 < largest < 1e20 else 1.0
        smallest = min(max(smallest, largest * 2.0**-24), largest)
        return math.sqrt(largest) * np.exp2(-np.arange(1 + math.log(largest / smallest, 4)))

    def _windows(self, mixture: GaussianMixture) -> Array:
        """The approximate field of each unit-amplitude Gaussian (columns) at each radius (rows)."""
        return _windows(self._radii, mixture.widths, 2 - self._order)

    def _sample(self, mixtures: list[GaussianMixture]) -> Sample:
        signature = np.concatenate([_times(self._windows(part), part.amplitudes) for part in mixtures])
        return Sample(mixtures, signature, tuple(map(_family, mixtures)))


def _family(mixture: GaussianMixture) -> tuple[str, int]:
    """A label for a mixture's set of widths. Each method of decomposition has its own lattice."""
    return ("lattice", mixture.per_octave) if isinstance(mixture, LatticeMixture) else ("free", len(mixture))


def _change_of_mass(mixture: GaussianMixture, found: Stencil) -> GaussianMixture:
    """Gaussians with the mixture's size and position, whose masses are the derivatives of its masses."""
    first = found[0][1]
    if not isinstance(mixture, LatticeMixture):
        rates = np.sum([weight * (part.masses - first.masses) for weight, part in found[1:]], axis=0)
        rates[abs(rates) <= 1e-14 * abs(found[0][0] * first.masses)] = 0  # rounding, which would cost a call
        return altered(mixture, amplitudes=rates / (2 * math.pi * mixture.widths**2))
    # A decomposition leaves out its empty Gaussians, so the parts need not have the same ones.
    indices = first.indices
    if not all(np.array_equal(part.indices, indices) for _, part in found):
        indices = np.unique(np.concatenate([part.indices for _, part in found]))
    amplitudes = np.zeros(indices.size)
    for weight, part in found:
        where = slice(None) if len(part) == indices.size else np.searchsorted(indices, part.indices)
        amplitudes[where] += weight * (part.scale / mixture.scale) ** 2 * part.amplitudes
    return altered(mixture, amplitudes=amplitudes, indices=indices)


def _rates(mixture: GaussianMixture, found: Stencil) -> Iterator[tuple[str, Any]]:
    """Yield each of `MOTIONS` that changes, with its derivative: a number, or one per Gaussian."""
    first = found[0][1]
    size = "scale" if isinstance(mixture, LatticeMixture) else "widths"
    for motion, name in zip(MOTIONS, (size, *MOTIONS[1:]), strict=True):
        rate = sum(weight * (getattr(part, name) - getattr(first, name)) for weight, part in found[1:])
        if motion == "size":
            rate = rate / getattr(mixture, name)
        if not isinstance(rate, np.ndarray):
            if rate:
                yield motion, rate
        elif rate.any():
            yield motion, rate if np.ptp(rate) > 1e-9 * abs(rate[0]) else float(rate[0])


def _without_zeros(mixture: GaussianMixture) -> GaussianMixture:
    """Drop off-lattice Gaussians of zero amplitude: each costs time, and an array element changes one."""
    if isinstance(mixture, LatticeMixture):
        return mixture
    kept = mixture.amplitudes != 0
    columns = {name: getattr(mixture, name) for name in ("amplitudes", "widths", "e1", "e2")}
    return altered(mixture, **{name: each[kept] for name, each in columns.items() if np.ndim(each)})


def _times(matrix: Array, vector: Array) -> Array:
    return np.einsum("ij,j->i", matrix, vector)  # unlike a matrix product, this starts no threads


@kernel(REALS, REALS, REAL, REAL)
def _squared_distances(x: Array, y: Array, center_x: float, center_y: float) -> tuple[float, float]:
    """The smallest and largest squared distance of the points from a centre, ignoring NaN."""
    least, greatest = math.inf, 0.0
    for i in range(x.size):
        square = (x[i] - center_x) ** 2 + (y[i] - center_y) ** 2
        least, greatest = square if square < least else least, square if square > greatest else greatest
    return least, greatest


@kernel(REALS, REALS, INTEGER)
def _windows(radii: Array, widths: Array, power: int) -> Array:
    windows = np.empty((radii.size, widths.size))
    for i in range(radii.size):
        windows[i] = radii[i] ** power / (1 + (radii[i] / widths) ** 2)
    return windows
