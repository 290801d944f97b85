"""Settings for a broker's client, and keeping the secret ones out of logs and state."""

import os
import re
import ssl
from collections.abc import Mapping
from pathlib import Path

from pastream._base.errors import SettingsError

_SECRET_NAME = re.compile(
    r"password|passphrase|secret|token|credential|key|jaas|oauthbearer.config|user.info|registry.(url|proxy)",
    re.I,
)
# What Kubernetes sets in every pod for a service called, say, pastream-redis or pastream-kafka-headless.
_SERVICE_LINK = re.compile(r"(\w+_)?(SERVICE_(HOST|PORT\w*)=|PORT_\d+_(TCP|UDP|SCTP)|PORT=(tcp|udp|sctp)://)")
_SHARED_SETTINGS = {"rediss": "redis"}


def read_client_settings(source_name: str, file: Path | None) -> dict[str, str]:
    """The `name=value` lines of `file`, overridden by variables such as PASTREAM_KAFKA_SASL_PASSWORD."""
    settings = {} if file is None else _read_file(file)
    prefix = f"PASTREAM_{_SHARED_SETTINGS.get(source_name, source_name).upper()}_"
    for variable, value in os.environ.items():
        name = variable.removeprefix(prefix)
        if name != variable and not _SERVICE_LINK.match(f"{name}={value}"):
            settings[name.lower()] = value
    return settings


def without_secrets(text: str, settings: Mapping[str, str]) -> str:
    """`text` with the values of secret settings hidden. Clients quote settings in their errors."""
    secrets = [value for name, value in settings.items() if value and _SECRET_NAME.search(name)]
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


def check_tls_files(settings: Mapping[str, str], authority: str, certificate: str, key: str) -> None:
    """Open the files that these settings name, since a client's own error does not say which it means."""
    for name in (authority, certificate, key):
        if not (path := settings.get(name)) or os.path.isdir(path):  # noqa: PTH112 (too long a name would raise)
            continue
        try:
            Path(path).open("rb").close()
            if name != key:
                ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
        except OSError as error:
            reason = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
            # A key's setting may hold the key itself by mistake.
            shown = "" if name == key else f" {path}"
            raise SettingsError(f"cannot read the {name} file{shown}: {reason}") from None


def _read_file(file: Path) -> dict[str, str]:
    try:
        lines = file.read_text(encoding="utf-8-sig").splitlines()
    except OSError as error:
        raise SettingsError(f"cannot read {file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise SettingsError(f"{file} is not UTF-8 text") from None
    settings = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith("#"):
            continue
        name, equals, value = map(str.strip, line.partition("="))
        if not (equals and re.fullmatch(r"[\w.]+", name)):
            # The line itself may be a password.
            raise SettingsError(f"line {number} of {file} is not of the form name=value")
        settings[name] = value
    return settings
