"""A surrogate for the Jeans solver: a series in the galaxy's masses, its anisotropy and its halo's shape."""

import contextlib
import itertools
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...mixture import Array, ImpossibleModel
from ...plugin.fitting.measuring.masses import LensKwargs
from ...plugin.fitting.measuring.terms import RADII, MassProfiles, Term
from ..priors import Prior
from .shape_sum import ShapeSum

_KNOTS = np.array([-0.9, -0.5, -0.25, 0, 0.2, 0.4, 0.8])  # in ln(the halo's axis ratio over the stars')
_TRAINING = 110  # the number of lenses that the series is fitted to


class DispersionSeries(ShapeSum):
    """The series for an ``exact`` `Dispersions`, whose anisotropy has the prior ``beta``.

    The second moment is linear in the mass, so the series is too. It is a cubic in ``ln(1 - beta)``, and
    piecewise linear in the halo's flattening.
    """

    _vectorised = True
    _coefficients: Array
    """The series' coefficients, indexed by term, node and segment."""

    def __init__(self, exact: Any, beta: Prior) -> None:
        self.exact, self._beta = exact, beta
        self.data, self.shapes = exact.data, exact.shapes
        self._priors, self._tracer_modes = exact._priors, exact._tracer_modes

    @classmethod
    def fitted(cls, exact: Any, beta: Prior, spread: Sequence[LensKwargs]) -> "DispersionSeries | None":
        """Fit the series to the Jeans solver around these lenses. Return None if too few are physical."""
        series, random, terms, squares = cls(exact, beta), np.random.default_rng(0), [], []
        betas = np.clip(beta.mean + 3.5 * beta.width * np.array([-1, 1]), beta.lower, beta.upper)
        for k, lens in zip(range(_TRAINING), itertools.cycle(spread)):
            if k % 2:  # a chain can reach any flattening, and an extrapolated series could lure it there
                rounder = math.exp(random.uniform(_KNOTS[0], _KNOTS[-1]))
                lens = exact.with_ratio(lens, exact.shapes.grid[0].apparent * rounder)
            special = {"beta": random.uniform(*betas)}
            with contextlib.suppress(ImpossibleModel):
                squares.append(np.nan_to_num(exact._at_nodes(lens, special)) ** 2)
                terms.append(series._terms(lens, special, None))
        if len(terms) < 0.7 * _TRAINING:
            return None
        sizes = np.linalg.norm(terms, axis=0) + 1e-100
        inverse = np.linalg.pinv(terms / sizes, 1e-4) / sizes[:, None]
        series._coefficients = np.tensordot(inverse, squares, 1)
        return series

    def _at_nodes(self, kwargs_lens: LensKwargs, kwargs_special: Mapping[str, Any], **others: Any) -> Array:
        terms = self._terms(kwargs_lens, kwargs_special, masses := others.get("masses"))
        squares = np.tensordot(terms.T, self._coefficients, 1)
        if masses is None and squares.min() < 0:  # in a vectorised call, that lens gets NaN instead
            raise ImpossibleModel("the second moment is negative")
        return np.sqrt(squares)

    def _terms(self, lens: LensKwargs, special: Mapping[str, Any], masses: MassProfiles | None) -> Array:
        """The terms of the series, with any lenses along the last axis."""
        profiles, galaxy = self.exact.masses.profiles, self.exact.masses.galaxy
        m = np.concatenate(
            [masses.enclosed[i] if masses else profiles[i].mass_2d_lens(RADII, **lens[i]) for i in galaxy]
        )
        x = np.clip(
            np.log(self.exact.projected_ratio(lens) / self.shapes.grid[0].apparent), _KNOTS[0], _KNOTS[-1]
        )
        b = np.log(1 - special.get("beta", self._beta.mean)) + 0 * x
        halo_terms = [*(m[3] * abs(x - knot) for knot in _KNOTS[:-1]), x * m[1], x * b * m[3], x * m[5]]
        return np.concatenate([m, b * m, b**2 * m[1::2], b**3 * m[3::6], halo_terms, [b**0, b]])

    def _reference(self) -> Term:
        return _OneShape(self)


class _OneShape(Term):
    """An unbiased estimate of the exact likelihood, which needs the solver for one shape instead of all.

    The shape is drawn from the series' posterior, and the series' sum is multiplied by the ratio of the exact
    likelihood of that shape to its own.
    """

    _label = ShapeSum._label

    def __init__(self, series: DispersionSeries) -> None:
        self._series = series

    def _squares(self, **lists: Any) -> tuple[Array, float]:
        series, lens, special = self._series, lists["kwargs_lens"], lists["kwargs_special"]
        pulls = series.pulls(series._at_nodes(lens, special))
        total, probabilities = series._summed(pulls)
        random = np.random.default_rng(zlib.crc32(pulls.astype(np.float32).tobytes()))
        index = random.choice(probabilities.size, p=probabilities)
        approximate = series.shapes.basis[index] @ pulls
        exact = series.pulls(series.exact.solved(series.shapes.grid[index], lens, special))
        return exact, float(total + approximate @ approximate / 2)
