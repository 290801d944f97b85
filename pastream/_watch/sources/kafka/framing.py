"""Turn Kafka's messages into text: plain ones as they are, and those framed by a schema registry as JSON."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from confluent_kafka import Message

from pastream._base.errors import InputError, SettingsError
from pastream._watch.sources.unreadable import Unreadable, UnusableSchema

if TYPE_CHECKING:
    from pastream._watch.sources.kafka.schema_registry import SchemaRegistry

_PREFIX = "schema.registry."
_UNPREFIXED = ("basic.auth.", "bearer.auth.")  # as the files of Confluent's own tools have them
_HEADER = "__value_schema_id"
# A frame is a byte that says which kind it is, and then the schema's number or its GUID.
_FRAME_BYTES = {0: 5, 1: 17}
_TOMBSTONE = Unreadable("the message is empty: it is a tombstone, which marks a deleted key")
_NO_REGISTRY = (
    "it is framed by a schema registry (Avro, JSON Schema or Protobuf): set schema.registry.url "
    "in --client-config, or PASTREAM_KAFKA_SCHEMA_REGISTRY_URL"
)


class Framing:
    """Takes a schema registry's frame off each message that has one, and decodes what is inside.

    It picks the registry's settings out of `settings`, and leaves the rest in `other_settings`.
    """

    def __init__(self, settings: Mapping[str, str]) -> None:
        own = {name: value for name, value in settings.items() if name.startswith((_PREFIX, *_UNPREFIXED))}
        self.other_settings = {name: value for name, value in settings.items() if name not in own}
        self._registry: SchemaRegistry | None = None
        self._has_read = False  # any message at all
        self._complaint = ""  # why a schema was last found unusable
        if own:
            try:
                # Here, because it takes as long to import as a short topic takes to read.
                from pastream._watch.sources.kafka import schema_registry
            except ImportError as error:
                raise SettingsError(f"a schema registry needs confluent-kafka[avro,json]: {error}") from None
            self._registry = schema_registry.SchemaRegistry(
                {_PREFIX + name.removeprefix(_PREFIX): value for name, value in own.items()}
            )

    def close(self) -> None:
        if self._registry:
            self._registry.close()

    def texts(self, run: list[Message]) -> list[bytes]:
        """The text of each message, or an `Unreadable` in its place."""
        values: list[Any] = list(map(_with_frame if self._registry else Message.value, run))
        # The usual case, quickly: no message is empty, and none starts with a frame's zero byte.
        if not self._registry and all(values) and min(values)[0]:
            self._has_read = True
            return values
        unusable: dict[bytes, str] = {}
        texts = [self._text(value, unusable) for value in values]
        self._has_read = self._has_read or any(texts)
        self._complaint = next(iter(unusable.values()), self._complaint)
        return texts

    def check_settings(self) -> None:
        """Raise InputError if a schema was unusable and no message has been read, not even of another."""
        if self._complaint and not self._has_read:
            raise InputError(f"the topic cannot be read: {self._complaint}")

    def _text(self, value: bytes | None, unusable: dict[bytes, str]) -> bytes:
        """One message's text. `unusable` gathers the frames that failed, so that each is looked up once."""
        if not value:
            return _TOMBSTONE if value is None else value
        size = _FRAME_BYTES.get(value[0], 0)
        has_schema_id = 0 < size < len(value) and any(value[1:size])
        may_be_hive_delimiter = value[0] == 1 and not self._registry
        if not has_schema_id or may_be_hive_delimiter:
            return value
        frame = value[:size]
        if frame not in unusable:
            try:
                if not self._registry:
                    raise UnusableSchema(_NO_REGISTRY)
                return self._registry.text(frame, value)
            except UnusableSchema as error:
                unusable[frame] = str(error)
        return Unreadable(unusable[frame], value)


def _with_frame(message: Message) -> bytes | None:
    """The message's value, with its frame in front if a newer producer has put that in a header."""
    value = message.value()
    headers = message.headers()
    frame: Any = dict(headers).get(_HEADER) if headers else None
    return frame + value if frame and value else value
