"""What a destination for alerts is: the interface for plugins."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

from pastream._plugins.component import Component

if TYPE_CHECKING:
    from pastream._online.alerts import Alert


class RetryLater(ConnectionError):
    """The destination cannot take alerts now, and perhaps has said for how many seconds."""

    def __init__(self, reason: str, seconds: float = 0.0) -> None:
        super().__init__(reason)
        self.seconds = seconds


class Refused(ConnectionError):
    """The destination will never take this alert, though it may take others."""


class Sink(Component):
    """Takes alerts in order, on a thread of its own, so that a slow sink does not hold up the stream."""

    kind: ClassVar[str] = "sink"

    def open(self) -> None:
        """Prepare, before any edge is read. Raise if alerts could never be delivered."""

    @abstractmethod
    def send(self, alert: "Alert") -> None:
        """Deliver one alert, or raise `ConnectionError` to be given it again after a pause.

        After a crash the last few alerts may come a second time, with the same `id`.
        """

    def flush(self) -> None:
        """Make what was sent durable. Alerts count as delivered once this returns."""
