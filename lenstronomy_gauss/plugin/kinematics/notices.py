"""Warnings that a sampler's million calls give only once."""

from ...diagnostics import warn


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
