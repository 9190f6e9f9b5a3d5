"""What a user knows of a lens before the search."""

from collections.abc import Sequence
from typing import NamedTuple

from .priors import SearchPriors

_SAME_OBJECT = 0.35  # arcsec


class Mark(NamedTuple):
    """An object that a user has identified.

    Attributes
    ----------
    point
        Its position ``x + iy``, in arcsec.
    is_image
        Whether it is an image of the source, and not a neighbour.
    lenses
        Whether a neighbour is to have a mass. None leaves that to its luminosity and distance.
    strength
        Its deflections at its own redshift, over those that it would have in the lens's plane.
    """

    point: complex
    is_image: bool = False
    lenses: bool | None = None
    strength: float = 1.0


class Hints(NamedTuple):
    """The galaxy's rough ``center`` and Einstein ``radius`` in arcsec, the marked objects, and the priors."""

    center: complex | None = None
    radius: float | None = None
    marks: Sequence[Mark] = ()
    priors: SearchPriors = SearchPriors()

    @property
    def images(self) -> list[complex]:
        """The points that are marked as images."""
        return [mark.point for mark in self.marks if mark.is_image]

    @property
    def named(self) -> list[Mark]:
        """The marks of neighbours. These are the first neighbours of a field, in the same order."""
        return [mark for mark in self.marks if not mark.is_image]

    def mark_at(self, point: complex) -> Mark | None:
        """The mark of the object at that point, if it has one."""
        nearest = min(self.marks, key=lambda mark: abs(mark.point - point), default=None)
        return nearest if nearest and abs(nearest.point - point) < _SAME_OBJECT else None
