"""Alerts as messages to people, through Apprise."""

import re
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PrivateAttr, SecretStr

from pastream._base.errors import SettingsError
from pastream._watch.sinks.contract import Sink

if TYPE_CHECKING:
    from pastream._online.alerts import Alert

_SENDERS = 5
_LONGEST_ID = 120  # letters, so that a message stays within Discord's 2,000
# All but letters and digits, and the three marks that mean nothing between two of them. A dot before
# letters would make a link.
_ACTIVE = re.compile(r"(?![^\W_])(?!(?<=[^\W_])(?:[_-][^\W_]|\.\d)).", re.DOTALL)


class NotifySink(Sink):
    """Sends each alert's summary to a chat or paging service, and tries again until that takes it."""

    name: ClassVar[str] = "notify"
    url: SecretStr
    _apprise: Any = PrivateAttr(default=None)

    def open(self) -> None:
        try:
            from apprise import Apprise
        except ModuleNotFoundError as error:
            raise SettingsError(f"--notify needs the package apprise: {error}") from None
        service = Apprise.instantiate(self.url.get_secret_value())
        if service is None:
            raise SettingsError(
                "--notify takes a URL that Apprise knows, such as slack://TOKEN/TOKEN/TOKEN, "
                "discord://ID/TOKEN or pagerduty://KEY@KEY; for a plain POST use --webhook"
            )
        self._apprise = Apprise(service)

    def send(self, alert: "Alert") -> None:
        title, body = message(alert)
        if not self._apprise.notify(body, title, notify_type="warning", body_format="text"):
            raise ConnectionError(f"{self._apprise[0].service_name} did not take the message")


def message(alert: "Alert") -> tuple[str, str]:
    """Its title and its body."""
    from pastream._report.wording import predicate

    where = "" if alert.key is None else f" in {inert(alert.key)}"
    lines = [f"Vertex {inert(alert.vertex)}{where} {predicate(alert)}"]
    if alert.senders:
        lines.append(f"Main senders: {', '.join(inert(each.vertex) for each in alert.senders[:_SENDERS])}")
    lines.append(f"Alert {inert(alert.id)}" + (f", group {inert(alert.group)}" if alert.group else ""))
    return f"pastream alert on {inert(alert.vertex)}{where}", "\n".join(lines)


def inert(text: str) -> str:
    """Percent-encode whatever some service reads as a mention, a link or markup. No escape suits them all."""
    encoded = _ACTIVE.sub(lambda found: "%" + found[0].encode(errors="replace").hex("%").upper(), text)
    return encoded if len(encoded) <= _LONGEST_ID else f"{encoded[: _LONGEST_ID - 1]}…"
