"""The entries of STARS_GAUSS_DEC in a fit, and the light that is frozen into them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...mixture import Array
from ..kinematics.likelihood import KinematicLikelihood
from ..lensing.stars import NAME as STARS
from .light import Starlight
from .likelihood import Likelihood, terms

_LENS_KEYS = ("lens_model_list", "lens_profile_kwargs_list")


class Link(NamedTuple):
    """Which entry of the lens model list follows which lens light models, as fitted to which band."""

    lens_index: int
    band: int
    light_indexes: Sequence[int] | None

    def survives(self, old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
        """Whether a new ``kwargs_model`` has the same stars, and the same kinds of light."""
        kinds = ("lens_light_model_list", "lens_light_profile_kwargs_list", "index_lens_light_model_list")
        place = slice(self.lens_index, self.lens_index + 1)
        before, after = (
            [[model.get(key) for key in kinds], *((model.get(key) or [])[place] for key in _LENS_KEYS)]
            for model in (old, new)
        )
        with np.printoptions(floatmode="unique", threshold=10**9):
            return repr(before) == repr(after)


class Given(NamedTuple):
    """The user's own dictionaries. They get the frozen light too, for plots and predictions."""

    kwargs_model: dict[str, Any]
    kwargs_likelihood: dict[str, Any]


def stars_index(kwargs_model: Mapping[str, Any], lens_index: int | None) -> int:
    """The place in the lens model list of the stars that are to follow the light."""
    places = [i for i, name in enumerate(kwargs_model.get("lens_model_list") or []) if name == STARS]
    if lens_index is None and len(places) == 1:
        return places[0]
    if lens_index is None or lens_index not in places:
        found = f"lens_index must be one of {places}" if places else "it has none"
        raise ValueError(f"follow_light needs a {STARS} in lens_model_list: {found}")
    return lens_index


class Stars:
    """Reads, fits and writes the stars' light as one vector: all the numbers of its ``kwargs_light``.

    Parameters
    ----------
    links
        The entries that follow a light.
    manager, given
        lenstronomy's keeper of the fit's settings, and the user's own: `freeze` changes both in place.
    likelihood
        Builds the likelihood of the present settings.
    """

    def __init__(
        self, links: Sequence[Link], manager: Any, given: Given, likelihood: Callable[[], Likelihood]
    ) -> None:
        self._manager, self._given, self.likelihood = manager, given, likelihood
        now = likelihood()
        self._lights = {
            index: Starlight(now, manager.kwargs_model, band, models) for index, band, models in links
        }

    @property
    def names(self) -> list[str]:
        """Of the stars' amplitudes, among lenstronomy's sampled parameters."""
        return [f"alpha_1_lens{index}" for index in self._lights]

    def has_light(self, index: int) -> bool:
        return "kwargs_light" in self._options()[index]

    def start(self, likelihood: Likelihood, vector: Array, lensed: bool = True) -> None:
        """Freeze the light that fits at ``vector``, whatever form the stars' light had before."""
        for index, light in self._lights.items():
            self._write(index, light.arguments(light.fitted(likelihood, vector, lensed)[0]))

    def frozen(self) -> Array:
        options = self._options()
        return _flat([kwargs for index in self._lights for kwargs in options[index]["kwargs_light"]])

    def fitted(self, likelihood: Likelihood, vector: Array) -> Array:
        return _flat(
            [each for light in self._lights.values() for each in light.fitted(likelihood, vector)[0]]
        )

    def refitted(self, likelihood: Likelihood, vector: Array, count: int) -> Array:
        """The light fitted to ``count`` other draws of the image's noise, in rows."""
        lights = self._lights.values()
        return np.hstack([[*map(_flat, light.fitted(likelihood, vector, draws=count))] for light in lights])

    def freeze(self, light: Array) -> None:
        numbers, options = iter(light.tolist()), self._options()

        def take(like: Any) -> Any:
            return np.fromiter(numbers, float, np.size(like)) if np.ndim(like) else next(numbers)

        for index in self._lights:
            parts = [{key: take(old[key]) for key in sorted(old)} for old in options[index]["kwargs_light"]]
            self._write(index, {"kwargs_light": parts})

    def doubts(self, likelihood: Likelihood, vector: Array) -> list[str]:
        return [doubt for light in self._lights.values() for doubt in light.doubts(likelihood, vector)]

    def _options(self) -> list[dict[str, Any]]:
        model = self._manager.kwargs_model
        given = model.get("lens_profile_kwargs_list") or [None] * len(model["lens_model_list"])
        return [dict(each or {}) for each in given]

    def _write(self, index: int, arguments: dict[str, Any]) -> None:
        """Both the lens model and the kinematics hold the stars' light."""
        options, settings = self._options(), self._manager.kwargs_likelihood
        options[index].update(arguments)
        for model in (self._manager.kwargs_model, self._given.kwargs_model):
            model["lens_profile_kwargs_list"] = options
        additions = [
            term._with_lens_options(index, options[index]) if isinstance(term, KinematicLikelihood) else term
            for term in terms(settings.get("custom_logL_addition"))
        ]
        if additions:
            alone = not isinstance(settings["custom_logL_addition"], list | tuple)
            settings["custom_logL_addition"] = additions[0] if alone else additions
        for term in terms(self._given.kwargs_likelihood.get("custom_logL_addition")):
            if isinstance(term, KinematicLikelihood):
                vars(term).update(vars(term._with_lens_options(index, options[index])))


def _flat(parts: Sequence[Mapping[str, Any]]) -> Array:
    return np.concatenate([np.ravel(part[key]) for part in parts for key in sorted(part)]).astype(float)
