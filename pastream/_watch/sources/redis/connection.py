"""The connection to the Redis server that holds a key: TLS, a cluster's redirects, and what errors mean."""

import re
import ssl
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import redis
from pydantic import SecretStr
from redis import exceptions

from pastream._base.errors import InputError, SettingsError
from pastream._base.settings import Settings
from pastream._watch.sources.client_settings import check_tls_files, without_secrets

Command = tuple[str | int, ...]

_TIMEOUT_SECONDS = 10  # after which the caller retries and says so
_MOST_REDIRECTS = 5  # in a row; more means that the nodes disagree for the moment
_RIGHTS = "+xread +xinfo +multi +exec +select +asking"
# Any other answer (BUSY, CLUSTERDOWN, LOADING, MISCONF, a proxy's own) tells of a state that can pass.
_LASTING = re.compile(r"WRONGTYPE|DENIED|unknown (sub)?command|DB index|SELECT is not allowed")


class _ClientSettings(Settings):
    """What `--client-config` and the environment may set for Redis."""

    username: str | None = None
    password: SecretStr | None = None
    ssl: bool = False
    ssl_ca_certs: str | None = None
    ssl_certfile: str | None = None
    ssl_keyfile: str | None = None
    ssl_password: SecretStr | None = None
    ssl_cert_reqs: Literal["required", "none"] = "required"
    ssl_check_hostname: bool = True


class RedisConnection:
    """A connection that follows one key from node to node.

    Replies come as the server gave them, since the client's reshaping takes longer than all the rest.
    """

    def __init__(self, host: str, port: int, db: int, settings: dict[str, str]) -> None:
        self._settings = settings
        self._db = db
        self._is_asking = False
        try:
            self._options = _ClientSettings(**settings)
        except SettingsError as error:
            raise SettingsError(f"Redis client settings: {self._text(error)}") from None
        if self._options.ssl:
            self._check_tls()
        self._connection = self._connect(host, port)

    def close(self) -> None:
        self._connection.disconnect()

    def ask(self, *commands: Command, atomic: bool = False) -> list[Any]:
        """The reply to each command, or None where its key is missing. All must be about one key."""
        groups = [[("MULTI",), *commands, ("EXEC",)]] if atomic else [[command] for command in commands]
        for _ in range(_MOST_REDIRECTS):
            try:
                replies = self._exchange(groups)
                return [_checked(reply) for reply in (replies[0] if atomic else replies)]
            except exceptions.AskError as redirect:
                # While a slot is moving, its new node serves only commands that follow ASKING.
                self._is_asking = not isinstance(redirect, exceptions.MovedError)
                self.close()
                self._connection = self._connect(redirect.host or self._connection.host, redirect.port)
        raise ConnectionError("the cluster's nodes send the reader from one to another")

    @contextmanager
    def explained(self, stream: str, follow: bool) -> Iterator[None]:
        """Turn the client's errors into those that end a watch, and those that it retries."""
        try:
            yield
        except (exceptions.AuthenticationError, exceptions.AuthenticationWrongNumberOfArgsError) as error:
            raise SettingsError(f"Redis refuses access: {self._text(error)}") from None
        except exceptions.NoPermissionError as error:
            raise SettingsError(f"Redis refuses access: {self._text(error)} (grant {_RIGHTS})") from None
        except redis.RedisError as error:
            text = self._text(error)
            if "CERTIFICATE_VERIFY_FAILED" in text:
                text = f"{text.rstrip('.')}; ssl_ca_certs names the file of the authority to trust"
                if not follow:  # A followed watch outlasts a certificate that is renewed late.
                    raise SettingsError(text) from None
            if _LASTING.match(str(error)):
                raise InputError(f"cannot read {stream} as a stream: {text}") from None
            raise ConnectionError(text) from None

    def _exchange(self, groups: Sequence[Sequence[Command]]) -> list[Any]:
        """The last reply of each group, in one round trip."""
        batches = [[("ASKING",), *group] if self._is_asking else group for group in groups]
        connection = self._connection
        connection.send_packed_command(connection.pack_commands([one for batch in batches for one in batch]))
        replies = [[self._reply() for _ in batch] for batch in batches]
        # The first error is the cause, and those after it only say that the transaction was dropped.
        return [[_checked(reply) for reply in batch][-1] for batch in replies]

    def _reply(self) -> Any:
        try:
            return self._connection.read_response()
        except redis.ResponseError as error:
            return error

    def _connect(self, host: str, port: int) -> Any:
        tls = self._options.ssl
        options = {
            name: value.get_secret_value() if isinstance(value, SecretStr) else value
            for name, value in self._options
            if name in ("username", "password") or (tls and name.startswith("ssl_"))
        }
        kind: Any = redis.SSLConnection if tls else redis.Connection
        timeouts = {"socket_timeout": _TIMEOUT_SECONDS, "socket_connect_timeout": _TIMEOUT_SECONDS}
        return kind(host=host, port=port, db=self._db, protocol=2, **timeouts, **options)

    def _check_tls(self) -> None:
        check_tls_files(self._settings, "ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
        certificate, key = self._options.ssl_certfile, self._options.ssl_keyfile
        if certificate or key:
            try:
                # With no password at all, OpenSSL would ask for one at the terminal.
                password = self._settings.get("ssl_password", "")
                ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(certificate or "", key, password)
            except OSError:
                raise SettingsError(
                    "ssl_certfile and ssl_keyfile are not a certificate and its key, "
                    "or ssl_password does not open the key"
                ) from None

    def _text(self, error: Exception) -> str:
        return without_secrets(str(error), self._settings)


def _checked(reply: Any) -> Any:
    """The reply, or None for a missing key. Any other error is raised."""
    if not isinstance(reply, Exception):
        return reply
    if str(reply).startswith("no such key"):
        return None
    raise reply
