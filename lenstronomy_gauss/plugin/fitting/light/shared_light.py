"""The amplitudes of the lens light that stars follow: parameters of the light, the mass and the tracer."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....diagnostics import Diagnostic
from ....imaging.gaussians import log_normalisation, roughness
from ....inference.best_fit import BestFit, cholesky
from ....mixture import Array, GaussianMixture
from ...readers.table import Kwargs, light_reader
from .links import Link, frozen_light, profile_options

_SETS = ("MGE_SET", "MULTI_GAUSSIAN")  # how the names of models with several amplitudes start
_GAUSSIANS = (*_SETS, "GAUSSIAN")
_UNCONSTRAINED = 0.3  # the scatter of the total light


class Component(NamedTuple):
    """A lens light model in one band."""

    model: str
    read: Any
    indexes: np.ndarray
    """The indexes of this model's amplitudes in the vector of shared amplitudes."""
    follower: tuple[int, int]
    """The lens index of the stars that follow this model, and the model's index in their ``kwargs_light``."""

    @property
    def is_gaussian(self) -> bool:
        return self.model.startswith(_GAUSSIANS)

    def kwargs(self, kwargs_lens: Sequence[Kwargs]) -> Kwargs:
        """This light model's parameters and amplitudes, as stored in the stars' entry of ``kwargs_lens``."""
        return kwargs_lens[self.follower[0]]["kwargs_light"][self.follower[1]]

    def amp(self, amplitudes: Array) -> Any:
        """This model's ``amp`` in lenstronomy's form, taken from the vector of shared amplitudes."""
        return (
            amplitudes[self.indexes] if self.model.startswith(_SETS) else float(amplitudes[self.indexes[0]])
        )

    def gaussians(self, kwargs: Kwargs) -> GaussianMixture:
        """This light model as a mixture of Gaussians with unit amplitudes."""
        return self.read(**{**kwargs, "amp": self.amp(np.ones(self.indexes[-1] + 1))})[0]


class SharedLight:
    """The followed components, whose amplitudes lie in one vector.

    ``param`` is lenstronomy's ``Param``. Without its linear solver, the amplitudes are among its own
    parameters, and the vector is empty. With ``one_solve``, all bands have the same amplitudes.
    """

    def __init__(self, links: Sequence[Link], kwargs_model: Kwargs, param: Any, one_solve: bool) -> None:
        self._links, self._linear, self._one_solve = links, param.linear_solver, one_solve
        models, options = kwargs_model["lens_light_model_list"], profile_options(kwargs_model, "lens_light")
        self._components: dict[tuple[int, int], Component] = {}
        self._stars: dict[int, tuple[dict[str, Any], list[tuple[int, int]]]] = {}
        self.names: list[str] = []
        for link in links:
            band, followed = links[0].band if one_solve else link.band, link.followed(kwargs_model)
            kinds = {
                "light_model_list": [models[i] for i in followed],
                "light_profile_kwargs_list": [options[i] for i in followed],
            }
            self._stars[link.lens_index] = kinds, [(band, i) for i in followed]
            for position, i in enumerate(followed):
                if self._linear and (band, i) not in self._components:
                    part = _component(kwargs_model, param, i)
                    self._components[band, i] = part._replace(
                        indexes=self.size + part.indexes, follower=(link.lens_index, position)
                    )
                    self.names += [f"log_amp{k}_lens_light{i}_band{band}" for k in part.indexes]

    @property
    def size(self) -> int:
        return len(self.names)

    def in_bands(self, bands: Sequence[int]) -> dict[int, Component]:
        """The components that are fitted in these bands, by their index in the lens light model list."""
        return {
            index: part
            for (band, index), part in self._components.items()
            if band in bands or self._one_solve
        }

    def share(self, amplitudes: Array, kwargs_light: list[Any], kwargs_lens: list[Any]) -> None:
        """Write the amplitudes into the lens light's parameters, and the whole light into the stars'."""
        amps = {key: {"amp": part.amp(amplitudes)} for key, part in self._components.items()}
        for (_, index), amp in reversed(amps.items()):
            kwargs_light[index].update(amp)
        for index, (kinds, keys) in self._stars.items():
            light = [kwargs_light[key[1]] | amps.get(key, {}) for key in keys]
            kwargs_lens[index].update(kinds, kwargs_light=light)

    def frozen(self, kwargs_model: Kwargs) -> Array | None:
        """The amplitudes that a fit has left in the stars, if they are all there and positive."""
        light = frozen_light(self._links, kwargs_model)
        if len(light) < len(self._links):
            return None
        amps = [np.ravel(part.kwargs(light)["amp"]) for part in self._components.values()]  # type: ignore[arg-type]
        amplitudes = np.concatenate([np.empty(0), *amps])
        return amplitudes if amplitudes.size == self.size and (amplitudes > 0).all() else None

    def roughness(self, kwargs_light: Sequence[Kwargs]) -> Array:
        """The matrix from the amplitudes' logarithms to the residuals of their prior."""
        return self._prior(kwargs_light)[0]

    def log_prior(self, logarithms: Array, kwargs_light: Sequence[Kwargs]) -> tuple[Array, float]:
        """The smoothness prior's residuals and remainder. It is flat outside sets of three or more."""
        matrix, normalisation = self._prior(kwargs_light)
        return matrix @ logarithms, normalisation + logarithms[~matrix.any(axis=0)].sum(axis=0)

    def diagnostics(self, best: BestFit) -> list[Diagnostic]:
        """A diagnostic if the image constrains the total flux of the followed light poorly."""
        sets = [part.indexes - self.size for part in self._components.values() if part.is_gaussian]
        if not sets:
            return []
        chosen = np.concatenate(sets)
        units = np.random.default_rng(0).standard_normal((1000, chosen.size))
        logarithms = best.vector[chosen] + units @ cholesky(best.covariance[np.ix_(chosen, chosen)]).T
        low, high = np.percentile(np.logaddexp.reduce(logarithms, axis=1), [15.87, 84.13])
        if (scatter := np.expm1((high - low) / 2)) < _UNCONSTRAINED:
            return []
        sentence = (
            f"the image does not constrain the stars' outer light: the total is uncertain by {scatter:.0%}"
        )
        return [Diagnostic("outer_light", sentence)]

    def _prior(self, kwargs_light: Sequence[Kwargs]) -> tuple[Array, float]:
        sets = tuple(
            (int(part.indexes[0]), tuple(_widths(kwargs_light[index], part.indexes.size)))
            for (_, index), part in self._components.items()
            if part.indexes.size > 2
        )
        return _smoothness(sets, self.size)


def gaussian_components(kwargs_model: Kwargs, param: Any) -> dict[int, Component]:
    """The lens light models that are Gaussians on one ellipse, by their index."""
    models = kwargs_model.get("lens_light_model_list") or ()
    return {
        i: _component(kwargs_model, param, i)
        for i, model in enumerate(models)
        if model.startswith(_GAUSSIANS)
    }


def _component(kwargs_model: Kwargs, param: Any, index: int) -> Component:
    model, options = (
        kwargs_model["lens_light_model_list"][index],
        profile_options(kwargs_model, "lens_light")[index],
    )
    count = options.get("n_comp", np.size(param.lens_light_params.kwargs_fixed[index].get("sigma", 0)))
    return Component(model, light_reader(model, options), np.arange(int(count)), (0, 0))


def _widths(kwargs: Kwargs, count: int) -> list[float]:
    if "sigma" in kwargs:
        return list(kwargs["sigma"])
    ratio = (1 + kwargs["sigma_width"] / kwargs["sigma_min"]) ** (1 / (count - 1))
    return [ratio**k for k in range(count)]  # only their ratios matter


@functools.lru_cache(maxsize=8)
def _smoothness(sets: tuple[tuple[int, tuple[float, ...]], ...], size: int) -> tuple[Array, float]:
    """The prior's matrix and normalisation, from each set's first index and its widths."""
    blocks = [
        np.pad(roughness(np.array(own)), ((0, 0), (first, size - first - len(own)))) for first, own in sets
    ]
    matrix = np.vstack([np.empty((0, size)), *blocks])
    return matrix, log_normalisation(matrix)
