"""Decode the messages whose schemas a registry keeps, with confluent-kafka's own deserializers."""

import io
import json
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any
from urllib.parse import unquote
from uuid import UUID

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.schema_registry.json_schema import JSONDeserializer

from pastream._base.errors import SettingsError
from pastream._base.messages import without_credentials
from pastream._watch.sources.client_settings import check_tls_files, without_secrets
from pastream._watch.sources.unreadable import Unreadable, UnusableSchema

_PREFIX = "schema.registry."
_TIMEOUT_SECONDS = 5  # after which the caller retries and says so
_NO_SUCH_SCHEMA = (40401, 40402, 40403)  # the registry's codes for a subject, a version and a schema

_log = logging.getLogger("pastream")


class SchemaRegistry:
    """A registry's client, with a decoder for each schema that has been met."""

    def __init__(self, settings: Mapping[str, str]) -> None:
        self._secrets = dict(settings)
        check_tls_files(settings, *(f"{_PREFIX}ssl.{kind}.location" for kind in ("ca", "certificate", "key")))
        try:
            self._client = SchemaRegistryClient(self._options(settings))
        except (ValueError, TypeError, OSError) as error:
            reason = self._error_text(error)
            raise SettingsError(f"the schema registry's settings are wrong: {reason}") from None
        self._decoders: dict[bytes, Callable[[bytes], bytes]] = {}
        self._payload = io.BytesIO()

    def close(self) -> None:
        self._client.close()

    def text(self, frame: bytes, message: bytes) -> bytes:
        """The message as JSON, or as `Unreadable`. Raises ConnectionError while the registry is down."""
        decode = self._decoders.get(frame) or self._decoders.setdefault(frame, self._decoder(frame))
        try:
            return decode(message)
        except Exception as error:  # Damaged bytes raise whatever the decoder happens to meet.
            reason = str(error)[:200] or "it ends too soon"
            return Unreadable(f"it does not fit schema {_schema_id(frame)} ({reason})", message)

    def _decoder(self, frame: bytes) -> Callable[[bytes], bytes]:
        """Fetch the schema that `frame` names, and return a function from its messages to JSON."""
        name = _schema_id(frame)
        with self._asking(name):
            client = self._client
            schema = client.get_schema(name) if isinstance(name, int) else client.get_schema_by_guid(name)
            kind = schema.schema_type or "AVRO"
            if kind not in ("AVRO", "JSON"):
                raise UnusableSchema(f"it is {kind.title()} (schema {name}), and only Avro and JSON are read")
            self._fetch_references(schema)
        if schema.rule_set and (schema.rule_set.domain_rules or schema.rule_set.encoding_rules):
            _log.warning("the rules of schema %s are not applied, so encrypted fields stay encrypted", name)
        if kind == "JSON":
            # The text is left as it is, so that long numbers keep their digits.
            options = {"validate": False, "subject.name.strategy": lambda *_: None}
            unframe: Callable[[bytes], bytes] = JSONDeserializer(
                None, None, client, options, json_decode=bytes
            )
            return unframe
        avro = AvroDeserializer(client, conf={"schema.id.deserializer": self._open_payload})
        return lambda message: self._avro_text(avro(message))

    def _fetch_references(self, schema: Schema) -> None:
        """Fill the client's cache, so that a failure to decode is never the registry's."""
        for reference in schema.references or ():
            subject, version = reference.subject or "", reference.version or 0
            self._fetch_references(self._client.get_version(subject, version, True).schema)

    def _open_payload(self, message: bytes, _: object, schema_id: Any) -> io.BytesIO:
        self._payload = io.BytesIO(message)
        schema_id.from_bytes(self._payload)
        return self._payload

    def _avro_text(self, value: object) -> bytes:
        # Avro has no marks, so what another schema wrote often decodes, into wrong values.
        if left := len(self._payload.read()):
            raise ValueError(f"{left:,} of its bytes are left over")
        if isinstance(value, bytes):
            return value
        return (value if isinstance(value, str) else _as_json(value)).encode()

    @contextmanager
    def _asking(self, name: int | str) -> Iterator[None]:
        """Sort the registry's errors into a schema that is unusable, wrong settings, and an outage."""
        try:
            yield
        except UnusableSchema:
            raise
        except SchemaRegistryError as error:
            status = error.http_status_code
            if error.error_code in _NO_SUCH_SCHEMA:
                reason = f"it has schema {name}, which the registry at schema.registry.url does not have"
                raise UnusableSchema(reason) from None
            answer = f"HTTP {status}"
            if error.error_code != -1:
                answer += f", {self._error_text(error.error_message)}"
            if status in (401, 403):
                hint = "schema.registry.basic.auth.user.info takes user:password"
                raise SettingsError(f"the schema registry refuses access ({answer}); {hint}") from None
            raise ConnectionError(f"schema.registry.url answers {answer}") from None
        except Exception as error:  # of the HTTP client, or of an answer that is not a registry's
            raise ConnectionError(f"no schema registry answers: {self._error_text(error)}") from None

    def _options(self, settings: Mapping[str, str]) -> dict[str, Any]:
        """The client's options for these settings. Credentials are moved out of the URLs."""
        options: dict[str, Any] = {"timeout": _TIMEOUT_SECONDS, "max.retries": 0}
        for full_name, value in settings.items():
            name = full_name.removeprefix(_PREFIX)
            options[name] = float(value) if name.endswith(("timeout", "retries", ".ms", ".sec")) else value
        options.pop("basic.auth.credentials.source", None)  # The client sees for itself where they are.
        urls = [url.strip() for url in options.get("url", "").split(",")]
        if not all(url.startswith(("http://", "https://")) for url in urls):
            raise ValueError("schema.registry.url must be set, and start with http:// or https://")
        # The HTTP client logs its addresses.
        options["url"] = ",".join(map(without_credentials, urls))
        if "@" in urls[0]:
            user_info = urls[0].partition("://")[2].rpartition("@")[0]
            options.setdefault("basic.auth.user.info", unquote(user_info))
        self._secrets["password"] = options.get("basic.auth.user.info", "").partition(":")[2]
        return options

    def _error_text(self, error: object) -> str:
        return without_secrets(str(error), self._secrets)[:200]


def _schema_id(frame: bytes) -> int | str:
    return str(UUID(bytes=frame[1:])) if frame[0] else int.from_bytes(frame[1:])


def _spelled(value: object) -> str:
    """Avro's types that JSON lacks, as ids and times that are the same whenever the values are."""
    if isinstance(value, datetime):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Decimal):
        digits = format(value, "f")
        return digits.rstrip("0").removesuffix(".") if "." in digits else digits
    return value.hex() if isinstance(value, bytes) else str(value)


_as_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), default=_spelled).encode
