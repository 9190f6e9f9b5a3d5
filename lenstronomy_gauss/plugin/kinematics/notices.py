"""Warnings that a sampler's million calls give only once."""

import sys
import warnings

_PACKAGE = __name__.partition(".")[0] + "."


class Notices:
    """The topics that have been warned of."""

    def __init__(self) -> None:
        self._given: set[str] = set()

    def pending(self, topic: str) -> bool:
        return topic not in self._given

    def warn(self, topic: str, message: str | None) -> None:
        """Give the first message on a topic. None is no message."""
        if message and self.pending(topic):
            self._given.add(topic)
            warn(message)


def warn(message: str) -> None:
    """A ``UserWarning`` that points at the line which called this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
