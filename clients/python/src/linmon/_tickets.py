"""Times that are drawn from a counter which all hosts share."""

import operator
from collections.abc import Callable

from ._log import Warnings

LAST_TIME = 2**62


class Tickets:
    def __init__(self, increment: Callable[[], int], warnings: Warnings) -> None:
        self._increment, self._warnings = increment, warnings
        # Some ticket that has been drawn. Threads may race to set it, since an older one only widens a call.
        self._latest = -1
        # It changes whenever the counter is found to have gone back. Times around that cannot be compared.
        self.setbacks = 0

    def draw(self) -> int | None:
        """A new ticket, or None if the counter has failed."""
        earlier = self._latest
        try:
            ticket = operator.index(self._increment())
        except Exception as error:
            self._warnings.warn("cannot draw a ticket: %r", error)
            return None
        if not earlier < ticket < LAST_TIME:
            # A counter that was reset would put later calls before earlier ones, which is a false alarm.
            self.setbacks += 1
            self._warnings.warn("ticket %d is out of range, or does not follow ticket %d", ticket, earlier)
            return None
        self._latest = ticket
        return ticket

    def draw_or_reuse(self) -> int:
        """A time for the start of a call, which may be too early but never too late."""
        ticket = self.draw()
        return max(self._latest, 0) if ticket is None else ticket
