"""Warnings that are issued only once, however many calls a sampler makes."""

from ...diagnostics import warn


class Notices:
    """A record of the topics on which a warning has already been issued."""

    def __init__(self) -> None:
        self._given: set[str] = set()

    def pending(self, topic: str) -> bool:
        return topic not in self._given

    def warn(self, topic: str, message: str | None) -> None:
        """Issue ``message``, unless it is None or its topic has already had a warning."""
        if message and self.pending(topic):
            self._given.add(topic)
            warn(message)
