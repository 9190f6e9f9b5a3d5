"""The kinematics as a term of the fit, over the orbits, shapes and inclinations that the galaxy may have."""

import contextlib
import copy
import itertools
import math
import pickle
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...mixture import Array, ImpossibleModel
from ...plugin.fitting.measuring.masses import LensKwargs, Masses
from ...plugin.fitting.measuring.terms import Term
from ...plugin.kinematics.likelihood import KinematicLikelihood
from ..components.light import as_stars
from ..priors import Prior
from .shapes import Shapes, Spheroid, shapes

_THINNEST = 0.2  # of a halo's intrinsic axis ratios
_RADII = np.geomspace(0.1, 8, 6)  # arcsec: the masses inside these stand for a whole profile
_ROUNDER = np.array([-0.9, -0.5, -0.25, 0, 0.2, 0.4, 0.8])  # the knots of ln(halo's axis ratio over stars')
_TRAINING = 110
_OF_THE_SOLVER = ("anisotropy_model", "kwargs_anisotropy", "axial_symmetry", "inclination", "shape")
_AS_GIVEN: Any = [None]  # in place of our shapes, where a user has chosen the symmetry


class Dispersions(Term):
    """A spherically aligned Jeans model, whose likelihood is summed over shapes and inclinations.

    A chain could not jump between them as parameters. It can in the sum, unless they make two `peaks`.

    ``observed`` has `KinematicLikelihood`'s arguments. Orbits, a symmetry or a tracer among them take the
    place of ours. ``light`` is that of the stars, and ``spheroid`` is the index in the lens model list
    of the halo or the power law.
    """

    _label = "the dispersions"

    def __init__(
        self,
        observed: Mapping[str, Any],
        kwargs_model: Mapping[str, Any],
        light: dict[str, Any],
        priors: Mapping[str, Prior],
        spheroid: int = 0,
    ) -> None:
        self._arguments, self._spheroid = (observed, dict(kwargs_model), light, priors, spheroid), spheroid
        self._center = {key: light[key] for key in ("center_x", "center_y")}
        self._masses, self._ellipticity = Masses(kwargs_model), complex(light["e1"], light["e2"])
        given = {"kwargs_model": kwargs_model, **observed}
        if "kwargs_tracer" not in given:
            given |= _as_tracer(light)
        if "anisotropy_model" not in given:
            beta = priors["beta"] if priors["beta"].width else priors["beta"].mean
            given |= {"anisotropy_model": "const", "kwargs_anisotropy": {"beta": beta}}
        self._own = own = KinematicLikelihood(**given)
        self.data, self._priors = own._data, own._priors
        self.shapes = Shapes([], np.ones(1), [], np.ones((1, 1)))
        if "axial_symmetry" not in given:
            tracer = (np.min(part.axis_ratio) for _, part in own._tracer.light.read(())[0])
            seen = min(_ratio(abs(self._ellipticity)), *tracer)
            self.shapes = shapes(seen, priors["axis_ratio"], priors["prolate"].mean)
        given |= {"axial_symmetry": "axi_sph", "inclination": "incli"}
        kinds = dict.fromkeys(node.kind for node in self.shapes.nodes)
        self.kinds = {kind: self.shapes.weights @ self._of(kind) for kind in kinds}  # prior probabilities
        self._solvers = {kind: KinematicLikelihood(**given, shape=kind) for kind in kinds}
        self._tracer_modes = np.empty((2, 0, int(self.data.fitted.sum())))
        self._series: Array | None = None
        self.fastest = self  # the last stand-in that a step has asked for
        self._last: tuple[bytes, Array] = b"", np.empty(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Dispersions, self._arguments, {"_series": self._series, "_tracer_modes": self._tracer_modes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._series = state["_series"]
        self._tracer_modes = state[
            "_forgiven" if "_forgiven" in state else "_tracer_modes"
        ]  # version 3's name

    def with_tracer_covariance(self, lights: Sequence[Mapping[str, Any]], lens: LensKwargs) -> "Dispersions":
        """This term, with the scatter that these draws of the tracer give added to the data's covariance.

        That scatter comes mostly from their wings. Solving with each step's own tracer would be several
        times slower.
        """
        if "kwargs_tracer" in self._arguments[0] or not lights:
            return self
        given = {**self._arguments[0], "kwargs_model": self._arguments[1]}
        given = {key: given[key] for key in given if key not in _OF_THE_SOLVER}
        lens = self._with_spheroid(lens, **self._center)
        pulls = [KinematicLikelihood(**given, **_as_tracer(each)).residuals(lens) for each in lights]
        _, sizes, axes = np.linalg.svd((pulls - np.mean(pulls, axis=0)) / len(pulls) ** 0.5, False)
        term = copy.copy(self)
        term._tracer_modes = np.array([axes, axes * (1 - 1 / np.hypot(1, sizes))[:, None]])
        return term

    @property
    def annuli(self) -> Array | None:
        """The inner and outer radius of each segment in arcsec, if all the segments are annuli."""
        given = self._arguments[0]["kwargs_aperture"]
        edges: Any = [each.get("r_bins") for each in ([given] if isinstance(given, Mapping) else given)]
        if any(each is None for each in edges):
            return None
        return np.array([pair for each in edges for pair in itertools.pairwise(each)])

    def only(self, kind: str) -> "Dispersions":
        """The same term, for a galaxy that is known to be "oblate" or "prolate"."""
        observed, model, light, priors, spheroid = self._arguments
        term = Dispersions(
            observed, model, light, {**priors, "prolate": Prior(float(kind == "prolate"), 0)}, spheroid
        )
        term._tracer_modes = self._tracer_modes
        return term

    def share(self, kind: str, **lists: Any) -> float:
        """The probability that this lens is of that kind."""
        return float(self.predict_shapes(**lists)[1] @ self._of(kind))

    def pulls(self, dispersions: Array) -> Array:
        """The whitened residuals of each row."""
        pulls = self.data.pulls(dispersions)
        return pulls - pulls @ self._tracer_modes[0].T @ self._tracer_modes[1]

    def predict_shapes(
        self, kwargs_lens: LensKwargs, kwargs_special: Mapping[str, float], **_: Any
    ) -> tuple[Array, Array]:
        """The dispersions in km/s, in a row for each of the shapes' grid; and each row's probability."""
        nodes = self._at_nodes(kwargs_lens, kwargs_special)
        return self.shapes.basis @ nodes, self._summed(self.pulls(nodes))[1]

    def residuals(self, kwargs_lens: LensKwargs, **others: Any) -> Array:
        """Those of the likeliest shape."""
        predictions, shares = self.predict_shapes(kwargs_lens, **others)
        return self.pulls(predictions[shares.argmax()])

    def observed_over_predicted(
        self, draws: Sequence[Mapping[str, Any]], seed: int
    ) -> tuple[float, float] | None:
        """The measured dispersions over those of these draws, with orbits and shapes from the priors.

        The mean of the segments' ratios, and its error. None if too few of those galaxies can exist.
        """
        random, data, grid, ratios = np.random.default_rng(seed), self.data, self.shapes.grid or _AS_GIVEN, []
        quantiles = {name: getattr(each, "ppf", None) or each.icdf for name, each in self._priors.items()}
        for draw in draws:
            special = {name: float(each(random.random())) for name, each in quantiles.items()}
            with contextlib.suppress(ImpossibleModel):
                shape = grid[random.choice(len(grid), p=self.shapes.weights)]
                ratios.append(np.nanmean(data.values / self._solved(shape, draw["kwargs_lens"], special)))
        if len(ratios) < len(draws) / 4:
            return None
        error = np.nanmean(data.errors / data.values)  # as if all segments erred together
        return float(np.mean(ratios)), math.hypot(np.std(ratios), error * np.mean(ratios))

    def _of(self, kind: str) -> list[bool]:
        return [each.kind == kind for each in self.shapes.grid]

    def _squares(self, **lists: Any) -> tuple[Array, float]:
        pulls = self.pulls(self._at_nodes(lists["kwargs_lens"], lists["kwargs_special"]))
        value, shares = self._summed(pulls)
        offsets = self.shapes.basis - (mean := shares @ self.shapes.basis)
        mean, covariance = mean @ pulls, (offsets.T * shares) @ offsets
        # The shapes take up a part of any change in the model, which leaves the mean's slopes too small.
        # Stretching it along their spread gives it the curvature of the sum.
        taken = float(np.vdot(covariance, pulls @ pulls.T))
        residuals = mean + (covariance @ (pulls @ mean)) @ pulls * _gain(taken)
        return residuals, value + float(residuals @ residuals) / 2

    def _summed(self, pulls: Array) -> tuple[float, Array]:
        """The log-likelihood, and each shape's share of it, from the nodes' whitened residuals."""
        basis = self.shapes.basis
        chi2 = (basis @ (pulls @ pulls.T) * basis).sum(axis=1)
        weights = self.shapes.weights * np.exp(((least := chi2.min()) - chi2) / 2)
        return math.log(total := weights.sum()) - least / 2, weights / total

    def _at_nodes(self, lens: LensKwargs, special: Mapping[str, float]) -> Array:
        if self._series is not None:
            squares = self._series @ self._terms(lens, special.get("beta", self._arguments[3]["beta"].mean))
            if squares.min() < 0:
                raise ImpossibleModel("the second moment is negative")
            return np.sqrt(squares)
        centred = self._with_spheroid(lens, **self._center)  # most parameters do not move the stars
        key = pickle.dumps([*(centred[i] for i in self._masses.galaxy), *map(special.get, self._priors)])
        if key != self._last[0]:
            self._last = (
                key,
                np.array([self._solved(each, lens, special) for each in self.shapes.nodes or _AS_GIVEN]),
            )
        return self._last[1]

    def _solved(self, shape: Spheroid | None, lens: LensKwargs, special: Mapping[str, float]) -> Array:
        """The halo shares the stars' centre and axis, as the Jeans equations need.

        It is as much rounder than the stars as it looks. Edge-on that is exact, and face-on nothing tells.
        """
        solver, ratio = self._own, self._along_the_stars(lens)
        if shape:
            solver, special = self._solvers[shape.kind], {**special, "incli": shape.inclination}
            ratio = shape.projected(min(max(shape.intrinsic * ratio / shape.seen, _THINNEST), 1))
        e = _ratio(min(ratio, 1)) * np.exp(1j * np.angle(self._ellipticity))
        return solver.predict(self._with_spheroid(lens, **self._center, e1=e.real, e2=e.imag), None, special)

    def _with_spheroid(self, lens: LensKwargs, **changes: float) -> LensKwargs:
        """The lens, with these parameters of the halo or the power law changed."""
        return [{**entry, **changes} if i == self._spheroid else entry for i, entry in enumerate(lens)]

    def _along_the_stars(self, lens: LensKwargs) -> float:
        """The halo's axis ratio, if only its flattening along their axis counts."""
        e = complex(lens[self._spheroid]["e1"], lens[self._spheroid]["e2"]) * self._ellipticity.conjugate()
        return _ratio(e.real / (abs(self._ellipticity) or 1))

    def _approximated(self, spread: Sequence[LensKwargs]) -> "Dispersions":
        """For a sampler, with a series that is fitted to the solver around these lenses.

        The second moment is linear in the mass, so the series is too. It is a cubic in the anisotropy,
        and piecewise linear in the halo's flattening.
        """
        if {"anisotropy_model", "axial_symmetry"} & self._arguments[0].keys():
            return self
        beta, rows, squares = self._arguments[3]["beta"], [], []
        low, high = np.clip(beta.mean + 3.5 * beta.width * np.array([-1, 1]), beta.lower, beta.upper)
        random, axis = np.random.default_rng(0), np.exp(1j * np.angle(self._ellipticity))
        for k, lens in zip(range(_TRAINING), itertools.cycle(spread)):
            if (
                k % 2
            ):  # a chain can reach any flattening, and a series that it had to guess there could lure it
                e = _ratio(self.shapes.grid[0].seen * math.exp(random.uniform(*_ROUNDER[[0, -1]]))) * axis
                lens = self._with_spheroid(lens, e1=e.real, e2=e.imag)
            with contextlib.suppress(ImpossibleModel):
                squares.append(
                    np.nan_to_num(self._at_nodes(lens, {"beta": (value := random.uniform(low, high))})) ** 2
                )
                rows.append(self._terms(lens, value))
        if len(rows) < 0.7 * _TRAINING:
            return self
        sizes, approximate = np.linalg.norm(rows, axis=0) + 1e-100, copy.copy(self)
        inverse = np.linalg.pinv(rows / sizes, 1e-4) / sizes[:, None]
        approximate._series = np.einsum("tk,kni->nit", inverse, squares)
        self.fastest = approximate
        return approximate

    def _terms(self, lens: LensKwargs, beta: float) -> Array:
        profiles, b = self._masses.profiles, math.log(1 - beta)
        masses = np.concatenate([profiles[i].mass_2d_lens(_RADII, **lens[i]) for i in self._masses.galaxy])
        x = math.log(self._along_the_stars(lens) / self.shapes.grid[0].seen)
        x = min(max(x, _ROUNDER[0]), _ROUNDER[-1])
        halo = np.append(masses[3] * np.abs(x - _ROUNDER[:-1]), x * masses[[1, 3, 5]] * [1, b, 1])
        return np.concatenate([masses, b * masses, b * b * masses[1::2], b**3 * masses[3::6], halo, [1, b]])


def _as_tracer(light: Mapping[str, Any]) -> dict[str, Any]:
    return {key.replace("light", "tracer"): value for key, value in as_stars(light).items()}


def _gain(variance: float) -> float:
    """``((1 - v)**-0.5 - 1) / v``. Between two shapes v can pass 1, and the sum has no curvature to give."""
    root = math.sqrt(1 - min(variance, 0.8))
    return min(0.8 / max(variance, 1e-9), 1) / (root * (1 + root))


def _ratio(x: float) -> float:
    """The axis ratio of an ellipticity, and the reverse."""
    return (1 - x) / (1 + x)
