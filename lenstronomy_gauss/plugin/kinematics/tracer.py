"""The light that traces a likelihood's kinematics: the fit's lens light, or a fixed one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .components import ComponentList, Kwargs

_SEVERAL_AMPLITUDES = ("MULTI_GAUSSIAN", "MGE_")  # how those models' names start


class FixedTracer:
    """Light that is read once."""

    def __init__(self, light: ComponentList, kwargs_tracer: Sequence[Kwargs]) -> None:
        light.freeze(kwargs_tracer)
        self.light = light

    def parameters(self, kwargs_lens_light: Sequence[Kwargs] | None) -> Sequence[Kwargs]:
        return ()


class FittedTracer:
    """The fit's lens light, with ``amplitudes`` in place of lenstronomy's placeholders."""

    def __init__(
        self, light: ComponentList, selection: Sequence[bool] | None, amplitudes: Sequence[Any] | str | None
    ) -> None:
        self.light, tracers = light, [light.models[i] for i in light.readers]
        self._amplitudes: dict[int, Any] = {}
        if amplitudes is None:
            if len(tracers) > 1 or tracers[0].startswith(_SEVERAL_AMPLITUDES):
                raise ValueError(
                    f"the tracer {tracers} has several amplitudes, which lenstronomy solves for only after "
                    "this likelihood has run: give light_amplitudes, or a fixed tracer"
                )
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

    def parameters(self, kwargs_lens_light: Sequence[Kwargs] | None) -> Sequence[Kwargs]:
        if kwargs_lens_light is None:
            raise ValueError("kwargs_lens_light is needed, since the likelihood has no fixed tracer")
        return [
            {**kwargs, "amp": self._amplitudes[i]} if i in self._amplitudes else kwargs
            for i, kwargs in enumerate(kwargs_lens_light)
        ]
