"""Warnings for trouble that can recur thousands of times a second."""

import logging
import time

QUIET_SECONDS = 30

logger = logging.getLogger("linmon")


class Warnings:
    """Logs each kind of warning about one object at most once in `QUIET_SECONDS`."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._quiet_until: dict[str, float] = {}

    def warn(self, template: str, *arguments: object) -> None:
        now = time.monotonic()
        if now >= self._quiet_until.get(template, now):
            self._quiet_until[template] = now + QUIET_SECONDS
            logger.warning("linmon: object %r: " + template, self._name, *arguments)
