"""What the last of our steps found."""

from typing import Any, NamedTuple

from ....diagnostics import Diagnostic
from ....inference.best_fit import BestFit
from ....mixture import Array
from .migrations import FrozenLightErrors


class Result(NamedTuple):
    """It holds while the settings stay, and lenstronomy's parameters stay at ``state``."""

    best: BestFit
    state: Array
    shown: int
    """How many of the parameters are not the light's amplitudes."""
    sampled: bool
    """Whether the fit's chain explored this peak."""
    diagnostics: tuple[Diagnostic, ...]
    frozen_light: FrozenLightErrors | None = None
    """Only in a fit of pickle version 2."""

    @property
    def covariance(self) -> Array:
        covariance = self.best.covariance[: self.shown, : self.shown].copy()
        return covariance if self.frozen_light is None else self.frozen_light.covariance(covariance)

    def stored(self) -> dict[str, Any]:
        """As plain data."""
        frozen_light = self.frozen_light and tuple(self.frozen_light)
        return self._asdict() | {"best": vars(self.best), "frozen_light": frozen_light}

    @classmethod
    def loaded(cls, stored: dict[str, Any]) -> "Result":
        frozen_light = stored["frozen_light"] and FrozenLightErrors(*stored["frozen_light"])
        return cls(**stored)._replace(best=BestFit(**stored["best"]), frozen_light=frozen_light)
