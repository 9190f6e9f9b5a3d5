"""The kinematic likelihood as a JAX function."""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from ..mixture import Array, ImpossibleModel
from ..units import takes_quantities
from .bridge import Parameters, differentiable
from .differences import Sample, stencil, step

if TYPE_CHECKING:
    from ..plugin.kinematics.likelihood import KinematicLikelihood

_LISTS = ("kwargs_lens", "kwargs_lens_light", "kwargs_special")
_STEP = 3e-5  # short, since the solvers' grids make small jumps


def kinematic_likelihood(likelihood: "KinematicLikelihood") -> "DifferentiableKinematics":
    """Wrap a `KinematicLikelihood` for use in JAX, or as jaxtronomy's ``custom_logL_addition``.

    Returns
    -------
    DifferentiableKinematics
        A differentiable likelihood with the same call signature and ``predict`` method.
    """
    from ..plugin.kinematics.likelihood import KinematicLikelihood  # slow, and loaded by now if all is well

    if not isinstance(likelihood, KinematicLikelihood):
        raise TypeError(f"kinematic_likelihood takes a KinematicLikelihood, got {likelihood!r}")
    return DifferentiableKinematics(likelihood)


class DifferentiableKinematics:
    """A kinematic likelihood with first derivatives in all its lens, lens light and special parameters."""

    def __init__(self, likelihood: "KinematicLikelihood") -> None:
        self._likelihood = likelihood
        self._log_likelihood = jax.jit(functools.partial(_on_host, _log_likelihood, (), likelihood))
        self._predict = jax.jit(functools.partial(_on_host, _predict, (likelihood._size,), likelihood))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._likelihood,)

    @takes_quantities
    def __call__(
        self,
        kwargs_lens: Any,
        kwargs_source: Any = None,
        kwargs_lens_light: Any = None,
        kwargs_ps: Any = None,
        kwargs_special: Any = None,
        *others: Any,
        **named_others: Any,
    ) -> jax.Array:
        """The log-likelihood: minus infinity, with a gradient of zero, for an unphysical model."""
        return self._log_likelihood(kwargs_lens, kwargs_lens_light, kwargs_special)

    @takes_quantities
    def predict(
        self, kwargs_lens: Any, kwargs_lens_light: Any = None, kwargs_special: Any = None, **others: Any
    ) -> jax.Array:
        """The velocity dispersion in each aperture bin, in km/s. An unphysical model raises an error."""
        return self._predict(kwargs_lens, kwargs_lens_light, kwargs_special)


def _on_host(fill: Any, shape: tuple[int, ...], likelihood: Any, *lists: Any) -> jax.Array:
    arguments = dict(zip(_LISTS, lists, strict=True))
    parameters = Parameters(arguments)
    fill = functools.partial(fill, _Dispersions(likelihood, parameters))
    return differentiable("KinematicLikelihood", fill, shape, parameters, jax.tree.leaves(arguments))


class _Dispersions:
    """A likelihood's predicted dispersions as a function of a flat parameter vector."""

    def __init__(self, likelihood: "KinematicLikelihood", parameters: Parameters) -> None:
        self.likelihood, self._parameters = likelihood, parameters

    def at(self, vector: Array) -> Array:
        return self.likelihood.predict(**self._parameters.tree(vector))

    def slopes(self, vector: Array, predicted: Array, varied: list[int]) -> Iterator[Array]:
        """The derivative of ``predicted`` with respect to each varied element."""
        here, asked = _sample(predicted), set(varied)
        for span in self._parameters.spans:
            if span and span[0] in asked:
                unread = len(span) > 1 and self._ignores(vector, here, span)
                for index in span:
                    yield np.zeros(predicted.size) if unread else self._slope(vector, here, index)

    def _ignores(self, vector: Array, here: Sample, span: range) -> bool:
        """Whether a whole array, such as a pixelated potential, has no effect on the kinematics."""
        moved = vector.copy()
        moved[span] += [step(value, _STEP) * (1.5 + math.cos(k)) for k, value in enumerate(vector[span])]
        try:
            return np.array_equal(_sample(self.at(moved)).signature, here.signature)
        except ValueError:
            return False

    def _slope(self, vector: Array, here: Sample, index: int) -> Array:
        @functools.cache
        def at(value: float) -> Sample:
            moved = vector.copy()
            moved[index] = value
            return _sample(self.at(moved))

        value = float(vector[index])
        with contextlib.suppress(ValueError):
            # Shear, and the ellipticities of a spherical model, have no effect: one call shows that.
            if np.array_equal(at(value + step(value, _STEP)).signature, here.signature):
                return np.zeros(here.result.size)
        argument, *keys = self._parameters.path(index)
        found = stencil(argument + "".join(f"[{key!r}]" for key in keys), at, value, here, _STEP)
        return np.sum([weight * (result - here.result) for weight, result in found], axis=0)


def _sample(predicted: Array) -> Sample:
    return Sample(predicted, predicted[~np.isnan(predicted)])  # a bin without spaxels is NaN


def _predict(
    dispersions: _Dispersions, varied: list[int], value: Array, jacobian: Array, vector: Array
) -> None:
    value[:] = predicted = dispersions.at(vector)
    for row, slope in zip(jacobian, dispersions.slopes(vector, predicted, varied), strict=True):
        row[:] = np.nan_to_num(slope)  # or an empty bin would spoil the gradient of all others


def _log_likelihood(
    dispersions: _Dispersions, varied: list[int], value: Array, gradient: Array, vector: Array
) -> None:
    value[...], gradient[:] = -math.inf, 0.0
    try:
        predicted = dispersions.at(vector)
    except ImpossibleModel:
        return
    except ValueError:
        if np.isfinite(vector).all():
            raise
        return  # a trajectory that diverges can end in a NaN, which must not end the chain
    pulls_of = dispersions.likelihood._pulls_of
    pulls = pulls_of(predicted)
    value[...] = -0.5 * (pulls * pulls).sum()
    for row, slope in enumerate(dispersions.slopes(vector, predicted, varied)):
        gradient[row] = -(pulls * (pulls_of(predicted + slope) - pulls)).sum()
