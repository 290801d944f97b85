"""The sink that POSTs alerts to a URL."""

import os
from contextlib import suppress
from typing import TYPE_CHECKING, ClassVar
from urllib.parse import urlsplit

from pydantic import SecretStr

from pastream._base.errors import SettingsError
from pastream._version import __version__
from pastream._watch.sinks import http_responses
from pastream._watch.sinks.contract import Refused, RetryLater, Sink
from pastream._watch.sinks.json_lines import json_line

if TYPE_CHECKING:
    from pastream._online.alerts import Alert

AUTHORIZATION_VARIABLE = "PASTREAM_WEBHOOK_AUTHORIZATION"
_TIMEOUT_SECONDS = 10
_REASON_BYTES = 8192


class WebhookSink(Sink):
    """POSTs each alert as JSON, and tries again until the server takes it or refuses it for good."""

    name: ClassVar[str] = "webhook"
    url: SecretStr  # Many services put a token in the path, so messages show only the host.

    def open(self) -> None:
        url = self.url.get_secret_value()
        try:
            parts = urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not (valid and url.isascii() and url.isprintable() and " " not in url):
            raise SettingsError("a webhook is a URL such as https://host/path, percent-encoded")
        if parts.username is not None:
            raise SettingsError(f"put the webhook's credentials in {AUTHORIZATION_VARIABLE}, not in its URL")
        credentials = _authorization()
        if not (credentials.isascii() and credentials.isprintable()):
            raise SettingsError(f"{AUTHORIZATION_VARIABLE} must be one line of ASCII")

    def send(self, alert: "Alert") -> None:
        import http.client
        import urllib.request

        headers = {
            "Content-Type": "application/json",
            "Idempotency-Key": alert.id,
            "User-Agent": f"pastream/{__version__}",
        }
        if credentials := _authorization():
            headers["Authorization"] = credentials
        url = self.url.get_secret_value()
        # No redirect handler: it would repeat the POST as a GET, and the alert would be lost.
        opener = urllib.request.OpenerDirector()
        opener.add_handler(urllib.request.ProxyHandler())
        opener.add_handler(urllib.request.HTTPHandler())
        opener.add_handler(urllib.request.HTTPSHandler())
        request = urllib.request.Request(url, json_line(alert).encode(), headers)
        host = urlsplit(url).netloc
        try:
            with opener.open(request, timeout=_TIMEOUT_SECONDS) as response:
                status = response.status
                answer_headers = response.headers
                is_refused = http_responses.is_refusal(status, answer_headers)
                body = b""
                if is_refused:
                    with suppress(OSError, http.client.HTTPException):
                        body = response.read(_REASON_BYTES)
        except OSError as error:
            raise ConnectionError(f"cannot reach {host}: {getattr(error, 'reason', error)}") from None
        except http.client.HTTPException:
            raise ConnectionError(f"{host} did not answer in HTTP") from None
        if 200 <= status < 300:
            return
        answer = f"{host} answered with status {status}"
        if is_refused:
            reason = http_responses.shown_text(body, url, credentials)
            raise Refused(f"{answer}: {reason}" if reason else answer)
        if 300 <= status < 400 and "Location" in answer_headers:
            target = http_responses.shown_redirect(answer_headers["Location"], url)
            answer += f", a redirect to {target}, which is not followed"
        raise RetryLater(answer, http_responses.seconds_to_wait(answer_headers))


def _authorization() -> str:
    return os.environ.get(AUTHORIZATION_VARIABLE, "").strip()
