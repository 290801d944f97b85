"""The sink that tells people of alerts, in a chat or by pager, through Apprise."""

import re
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PrivateAttr, SecretStr

from pastream._base.errors import SettingsError
from pastream._watch.sinks.contract import Refused, Sink
from pastream._watch.sinks.http_responses import REFUSALS

if TYPE_CHECKING:
    from pastream._online.alerts import Alert

_SENDERS, _TARGETS = 5, 3  # that are named
_LONGEST_ID = 120  # letters, so that a message stays within Discord's 2,000
# All but letters and digits, and the three marks that mean nothing between two of them. A dot before
# letters would make a link.
_ACTIVE = re.compile(r"(?![^\W_])(?!(?<=[^\W_])(?:[_-][^\W_]|\.\d)).", re.DOTALL)
# Apprise tells a status only in its log. The rest of such a line may hold a secret.
_STATUS = re.compile(r"\berror=([1-5]\d\d)\b")


class NotifySink(Sink):
    """Sends each alert's summary to a chat or paging service, until that takes or refuses it."""

    name: ClassVar[str] = "notify"
    url: SecretStr
    _apprise: Any = PrivateAttr(default=None)

    def open(self) -> None:
        try:
            from apprise import Apprise, AppriseAsset
        except ModuleNotFoundError as error:
            raise SettingsError(f"--notify needs the package apprise: {error}") from None
        # A redirect would repeat the POST as a GET, and the alert would be lost.
        service = Apprise.instantiate(self.url.get_secret_value(), asset=AppriseAsset(http_redirects=False))
        if service is None:
            raise SettingsError(
                "--notify takes a URL that Apprise knows, such as slack://TOKEN/TOKEN/TOKEN, "
                "discord://ID/TOKEN or pagerduty://KEY@KEY; for a plain POST use --webhook"
            )
        self._apprise = Apprise(service)

    def send(self, alert: "Alert") -> None:
        title, body = message(alert)
        with self._apprise.notify(body, title, notify_type="warning", body_format="text") as result:
            if result:
                return
            found = [_STATUS.search(entry.message) for entry in result.logs()]
        statuses = sorted({int(status[1]) for status in found if status})
        reason = f"{self._apprise[0].service_name} did not take the message"
        if statuses:
            reason += f": it answered with status {' and '.join(map(str, statuses))}"
        # With several recipients, one may have refused while another could not be reached.
        if found and all(found) and REFUSALS.issuperset(statuses):
            raise Refused(reason)
        raise ConnectionError(reason)


def message(alert: "Alert") -> tuple[str, str]:
    """The title and the body of an alert's message."""
    from pastream._online.alerts.odd_values import with_values_escaped
    from pastream._report.wording import predicate

    where = "" if alert.key is None else f" in {inert(alert.key)}"
    name, sentence = inert(alert.vertex), with_values_escaped(predicate(alert), inert)
    senders = ", ".join(inert(each.vertex) for each in alert.senders[:_SENDERS])
    if alert.role == "ring":
        title = f"pastream alert: Ring of {len(alert.senders):,} accounts{where}"
        lines = [f"Ring{where}: {sentence}", f"Main accounts: {senders}"]
    elif alert.role == "account":
        title = f"pastream alert: Account {name}{where}"
        lines = [f"Account {name}{where} {sentence}"]
    else:
        title = f"pastream alert on {name}{where} ({alert.kind})"
        lines = [f"Vertex {name}{where} {sentence}", *([f"Main senders: {senders}"] if senders else [])]
    if alert.targets:
        lines.append(f"Among its targets: {', '.join(map(inert, alert.targets[:_TARGETS]))}")
    lines.append(f"Alert {inert(alert.id)}" + (f", group {inert(alert.group)}" if alert.group else ""))
    return title, "\n".join(lines)


def inert(text: str) -> str:
    """Percent-encode whatever some service reads as a mention, a link or markup. No escape suits them all."""
    encoded = _ACTIVE.sub(lambda found: "%" + found[0].encode(errors="replace").hex("%").upper(), text)
    return encoded if len(encoded) <= _LONGEST_ID else f"{encoded[: _LONGEST_ID - 1]}…"
