"""The result of the last least-squares or sampling step."""

from typing import Any, NamedTuple

from ....diagnostics import Diagnostic
from ....inference.best_fit import BestFit
from ....mixture import Array
from .migrations import FrozenLightErrors


class Result(NamedTuple):
    """A step's best fit and diagnostics, valid until the settings or lenstronomy's ``state`` change."""

    best: BestFit
    state: Array
    shown: int
    """The number of parameters that are reported: all but the light's amplitudes."""
    sampled: bool
    """Whether the fit's chain explored this peak."""
    diagnostics: tuple[Diagnostic, ...]
    frozen_light: FrozenLightErrors | None = None
    """The errors due to the light, which only a fit loaded from pickle version 2 has."""

    @property
    def covariance(self) -> Array:
        covariance = self.best.covariance[: self.shown, : self.shown].copy()
        return covariance if self.frozen_light is None else self.frozen_light.covariance(covariance)

    def stored(self) -> dict[str, Any]:
        """The result as plain data, for pickling."""
        frozen_light = self.frozen_light and tuple(self.frozen_light)
        return self._asdict() | {"best": vars(self.best), "frozen_light": frozen_light}

    @classmethod
    def loaded(cls, stored: dict[str, Any]) -> "Result":
        frozen_light = stored["frozen_light"] and FrozenLightErrors(*stored["frozen_light"])
        return cls(**stored)._replace(best=BestFit(**stored["best"]), frozen_light=frozen_light)
