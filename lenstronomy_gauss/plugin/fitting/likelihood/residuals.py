"""The residuals and penalties that the terms record during one evaluation of the likelihood."""

from typing import Any, NamedTuple

import numpy as np

from ....mixture import Array

REJECTED = -1e14  # lenstronomy writes -1e15 or -1e18 for minus infinity


class Entry(NamedTuple):
    """The whitened residuals of one data set. An image also has its mask, and its model's arcs."""

    name: str
    residuals: Array
    mask: np.ndarray | None = None
    arcs: Array | None = None


class Residuals:
    """The record of one evaluation: each data set's `Entry`, the light priors' residuals, and penalties."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.priors: list[Array] = []
        self.penalties: list[str] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Residuals, ()

    def clear(self) -> None:
        self.entries, self.priors, self.penalties = [], [], []

    def enter(self, *fields: Any) -> float:
        """Record an `Entry` with these fields, and return its log-likelihood."""
        self.entries.append(entry := Entry(*fields))
        return -0.5 * float(entry.residuals @ entry.residuals)


class Recording:
    """A mixin that copies one of lenstronomy's likelihood terms, and lets it record its residuals."""

    def __init__(self, term: Any, recorded: Residuals) -> None:
        vars(self).update(vars(term))
        self._residuals = recorded
