"""What the terms of one evaluation of a likelihood leave behind, beside their sum."""

from typing import Any, NamedTuple

import numpy as np

from ....mixture import Array

REJECTED = -1e14  # lenstronomy writes -1e15 or -1e18 for minus infinity


class Entry(NamedTuple):
    """The residuals of one data set, over their errors. An image also has its mask, and its model's arcs."""

    name: str
    residuals: Array
    mask: np.ndarray | None = None
    arcs: Array | None = None


class Residuals:
    """The entries, the residuals of priors on the light, and a sentence for each flat penalty."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.priors: list[Array] = []
        self.penalties: list[str] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Residuals, ()

    def clear(self) -> None:
        self.entries, self.priors, self.penalties = [], [], []

    def enter(self, *fields: Any) -> float:
        """Keep an `Entry`, and return its log-likelihood."""
        self.entries.append(entry := Entry(*fields))
        return -0.5 * float(entry.residuals @ entry.residuals)


class Recording:
    """A subclass of one of lenstronomy's terms, made from an instance, that enters its residuals."""

    def __init__(self, term: Any, recorded: Residuals) -> None:
        vars(self).update(vars(term))
        self._residuals = recorded
