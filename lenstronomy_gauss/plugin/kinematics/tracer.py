"""The tracer of a kinematic likelihood: the fit's lens light, or a fixed light model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..lensing.stars import NAME as STARS
from .components import ComponentList, Kwargs
from .kwargs_model import light_components

_SEVERAL_AMPLITUDES = ("MULTI_GAUSSIAN", "MGE_")  # how those models' names start


class FixedTracer:
    """A tracer with fixed parameters, which is converted to Gaussians once."""

    def __init__(self, light: ComponentList, kwargs_tracer: Sequence[Kwargs]) -> None:
        light.freeze(kwargs_tracer)
        self.light = light

    def parameters(self, kwargs_lens_light: Sequence[Kwargs] | None, kwargs_lens: Any) -> Sequence[Kwargs]:
        return ()


class FittedTracer:
    """The fit's lens light, with ``amplitudes`` in place of lenstronomy's placeholders."""

    def __init__(
        self, kwargs_model: Kwargs, selection: Sequence[bool] | None, amplitudes: Sequence[Any] | str | None
    ) -> None:
        self.light = light = light_components(kwargs_model, selection)
        tracers = [light.models[i] for i in light.readers]
        self._amplitudes: dict[int, Any] = {}
        self._stars: dict[int, Kwargs] = {}  # options of the stellar masses that supply amplitudes
        if amplitudes is None:
            if len(tracers) > 1 or tracers[0].startswith(_SEVERAL_AMPLITUDES):
                models = kwargs_model.get("lens_model_list") or []
                options = kwargs_model.get("lens_profile_kwargs_list") or [None] * len(models)
                self._stars = {
                    i: own or {} for i, own in enumerate(options) if list(models[i : i + 1]) == [STARS]
                }
                if not self._stars:
                    raise self._no_amplitudes()
                return
            amplitudes = [1.0]  # it cancels
        if isinstance(amplitudes, str):
            if amplitudes != "sampled":
                raise ValueError(f"light_amplitudes must be a list or 'sampled', got {amplitudes!r}")
            return
        selected = [i for i in range(len(light.models)) if selection is None or selection[i]]  # sky included
        if len(amplitudes) not in (len(tracers), len(selected)):
            raise ValueError(f"{len(amplitudes)} light_amplitudes do not match the tracer {tracers}")
        if any(np.ma.is_masked(each) or not np.isfinite(each).all() for each in amplitudes):
            raise ValueError(f"light_amplitudes must be finite and not masked, got {amplitudes}")
        indexes = selected if len(amplitudes) == len(selected) else light.readers
        self._amplitudes = dict(zip(indexes, amplitudes, strict=True))

    def parameters(self, kwargs_lens_light: Sequence[Kwargs] | None, kwargs_lens: Any) -> Sequence[Kwargs]:
        if kwargs_lens_light is None:
            raise ValueError("kwargs_lens_light is needed, since the likelihood has no fixed tracer")
        amplitudes = self._from_stars(kwargs_lens_light, kwargs_lens) if self._stars else self._amplitudes
        return [
            {**kwargs, "amp": amplitudes[i]} if i in amplitudes else kwargs
            for i, kwargs in enumerate(kwargs_lens_light)
        ]

    def _from_stars(self, kwargs_lens_light: Sequence[Kwargs], kwargs_lens: Any) -> dict[int, Any]:
        """Each light component's amplitude in the stellar mass model, matched by amplitude or by shape.

        Both are tried: lenstronomy's plots overwrite the amplitudes, and its fitting steps change the light's
        shape without updating the stellar mass.
        """
        stars = [{**own, **kwargs_lens[i]} for i, own in self._stars.items()]
        parts = [
            pair
            for own in stars
            for pair in zip(own.get("light_model_list") or (), own.get("kwargs_light") or (), strict=False)
        ]
        amplitudes = {}
        for i in self.light.readers:
            given = kwargs_lens_light[i]
            matches = (
                part["amp"]
                for keys in (["amp"], given.keys() - {"amp"})
                for model, part in parts
                if model == self.light.models[i]
                and all(np.array_equal(given.get(k, ()), part.get(k, ())) for k in keys)
            )
            amplitudes[i] = next(matches, None)
            if amplitudes[i] is None:
                raise self._no_amplitudes()
        return amplitudes

    def _no_amplitudes(self) -> ValueError:
        return ValueError(
            f"the tracer {[self.light.models[i] for i in self.light.readers]} has several amplitudes, which "
            "lenstronomy solves for only after this likelihood has run: have stars follow all of that light, "
            "or give light_amplitudes, or a fixed tracer"
        )
