"""What is sent to a model, and what comes back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

Messages: TypeAlias = list[dict[str, str]]


@dataclass(frozen=True)
class Prompt:
    drafts: Callable[[bool, bool], Iterable[Messages]]
    """Given whether the model is small, and whether it can chat: its wordings, longest first.

    For a model that cannot chat, each is one message, whose text it is to continue by a line.
    """
    grammar: str | None = None
    """In GBNF, for small models on servers that can hold them to it."""


@dataclass(frozen=True)
class Completion:
    """One answered call."""

    model: str
    prompt: Messages
    reply: str
    finish_reason: str | None
    input_tokens: int
    output_tokens: int
    cost: float | None
    seconds: float
    """From the first attempt to the answer."""


def count_tokens(messages: Messages) -> int:
    """A cautious guess: code and numbers take more tokens than prose."""
    return sum(8 + len(message["content"].encode()) * 2 // 5 for message in messages)
