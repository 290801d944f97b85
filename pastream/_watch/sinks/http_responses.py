"""What an HTTP server's answer means for an alert, and how much of it is safe to show."""

import base64
import re
import time
from contextlib import suppress
from email.message import Message
from email.utils import mktime_tz, parsedate_tz
from urllib.parse import quote, unquote, urljoin, urlsplit

from pastream._base.messages import printable

# Statuses that refuse one alert: they concern the body, which is all that differs between alerts. Any other
# failure would meet every alert alike, so it is retried.
REFUSALS = frozenset({400, 409, 413, 422})
_LONGEST_WAIT_SECONDS = 3600.0  # A mistaken date must not silence a sink for good.
_LONGEST_TEXT = 300
_SHORTEST_SECRET = 6  # letters; hiding shorter parts of a URL would garble every sentence
_PLAIN_WORDS = re.compile(r"(?:[a-z]{1,12}(?:[-_.][a-z]{1,12}){0,2}|v\d)?")
_HIDDEN = "***"


def is_refusal(status: int, headers: Message) -> bool:
    """Whether the server will never take this alert, so that it is set aside and not retried."""
    is_temporary = status in (409, 413) and "Retry-After" in headers
    return status in REFUSALS and not is_temporary and "WWW-Authenticate" not in headers


def seconds_to_wait(headers: Message) -> float:
    """The pause that Retry-After asks for, as a count of seconds or a date on the server's own clock."""
    value = headers.get("Retry-After", "").strip()
    seconds = 0.0
    with suppress(ValueError, OverflowError):
        if re.fullmatch(r"\d+(\.\d+)?", value):
            seconds = float(value)
        elif then := parsedate_tz(value):
            now = parsedate_tz(headers.get("Date", ""))
            seconds = mktime_tz(then) - (mktime_tz(now) if now else time.time())
    return min(max(seconds, 0.0), _LONGEST_WAIT_SECONDS)


def shown_text(body: bytes, url: str, credentials: str) -> str:
    """A response's body as one short line. It may quote the request, so possible secrets are hidden."""
    parts = urlsplit(url)
    words = [*_words(f"{parts.path}?{parts.query}"), parts.path, parts.query]
    secrets = {word for word in words if len(word) >= _SHORTEST_SECRET}
    secrets |= {credentials, *credentials.split()[-1:]}
    if credentials.lower().startswith("basic "):
        with suppress(ValueError):
            secrets.add(base64.b64decode(credentials[6:]).decode().partition(":")[2])
    forms = {form for each in secrets for form in (each, unquote(each), quote(each, safe=""))}
    forms |= {form.replace("/", r"\/") for form in forms}
    text = body.decode(errors="replace")
    for secret in sorted(filter(None, forms), key=len, reverse=True):
        text = text.replace(secret, _HIDDEN)
    text = printable(" ".join(text.split()))
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 1]}…"


def shown_redirect(location: str, url: str) -> str:
    """Where a redirect points, less its query and any part of its path that may be a token.

    Every part that is also in `url` counts as one.
    """
    try:
        old, new = urlsplit(url), urlsplit(urljoin(url, location))
    except ValueError:
        return "something that is not a URL"
    own = set(_words(f"{old.path}?{old.query}")) - {""}
    path = "/".join(
        word if _PLAIN_WORDS.fullmatch(word) and word not in own else _HIDDEN for word in new.path.split("/")
    )
    origin = printable(f"{new.scheme}://{new.netloc.rpartition('@')[2]}"[:_LONGEST_TEXT])
    return f"the same path at {origin}" if new.path == old.path else origin + path[:_LONGEST_TEXT]


def _words(text: str) -> list[str]:
    return re.split(r"[/?&=;]", text)
