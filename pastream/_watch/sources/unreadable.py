"""How a built-in source hands over a message that it could not turn into text."""

from typing import Self


class UnusableSchema(Exception):
    """No message of this schema can be read. Its text says why, calling the message "it"."""


class Unreadable(bytes):
    """Stands for a message that could not be decoded, and becomes a rejected row.

    As bytes it is empty, so it keeps its place among the messages and does not affect the layout.
    """

    reason: str
    text: str

    def __new__(cls, reason: str, original: bytes = b"") -> Self:
        message = super().__new__(cls)
        message.reason = reason
        message.text = original.hex()
        return message
