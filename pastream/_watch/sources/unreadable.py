"""How a built-in source hands over a message that it could not turn into text."""

from typing import Self


class UnusableSchema(Exception):
    """No message of this schema can be read. The text says why, of "it", the message."""


class Unreadable(bytes):
    """It is empty, so it keeps its place and has no say in the layout. It ends as a rejected row."""

    reason: str
    text: str

    def __new__(cls, reason: str, original: bytes = b"") -> Self:
        message = super().__new__(cls)
        message.reason, message.text = reason, original.hex()
        return message
