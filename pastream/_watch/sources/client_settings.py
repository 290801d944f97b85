"""Settings for a broker's client, and keeping the secret ones out of logs and state."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from pastream._base.errors import SettingsError

_SECRET_NAME = re.compile(r"password|passphrase|secret|token|credential|key|jaas|oauthbearer.config", re.I)
_USER_INFO = re.compile(r"(?<=://).*@", re.S)


def read_client_settings(source_name: str, file: Path | None) -> dict[str, str]:
    """The `name=value` lines of `file`, overridden by variables such as PASTREAM_KAFKA_SASL_PASSWORD."""
    settings = {} if file is None else _read_file(file)
    prefix = f"PASTREAM_{source_name.upper()}_"
    for variable, value in os.environ.items():
        if variable.startswith(prefix):
            settings[variable.removeprefix(prefix).lower()] = value
    return settings


def without_credentials(address: str) -> str:
    return _USER_INFO.sub("", address)


def without_secrets(text: str, settings: Mapping[str, str]) -> str:
    """Clients quote settings in their errors, so those pass through here."""
    secrets = [value for name, value in settings.items() if value and _SECRET_NAME.search(name)]
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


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
