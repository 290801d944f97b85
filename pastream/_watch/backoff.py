"""Pauses between attempts to reach something that has gone away."""

import logging
import random
import time

_FIRST_SECONDS = 0.25  # so that a blip costs under a second
_LONGEST_SECONDS = 30.0  # so that an outage logs two lines a minute

_log = logging.getLogger("pastream")


class Backoff:
    """Pauses that double while `subject` keeps failing. It logs each failure, and the recovery."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._pause = _FIRST_SECONDS
        self._failing_since: float | None = None

    @property
    def seconds_failing(self) -> float:
        since = self._failing_since  # Read once, because other threads ask too.
        return 0.0 if since is None else time.monotonic() - since

    def failed(self, reason: str, least_pause: float = 0.0) -> float:
        """Warn, and return the seconds to wait."""
        if self._failing_since is None:
            self._failing_since = time.monotonic()
            self._pause = _FIRST_SECONDS
        # Jitter, so that many watchers do not return to a broker in step.
        pause = max(self._pause * random.uniform(0.8, 1.0), least_pause)
        self._pause = min(2 * self._pause, _LONGEST_SECONDS)
        _log.warning("%s: %s; trying again in %.1f s", self._subject, reason.rstrip("."), pause)
        return pause

    def succeeded(self) -> None:
        if self._failing_since is not None:
            _log.info("%s works again", self._subject)
            self._failing_since = None
