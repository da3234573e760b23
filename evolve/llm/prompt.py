"""What is sent to a model, and what comes back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

Messages: TypeAlias = list[dict[str, str]]


@dataclass(frozen=True)
class Prompt:
    drafts: Callable[[bool, bool], Iterable[Messages]]
    """Given whether the model is small, and whether it can chat: its wordings, longest first.

    For a model that cannot chat, each is one message, whose text it is to continue by a line.
    """
    grammar: str | None = None
    """In GBNF, for small models on servers that can hold them to it."""
    number: int = 0
    """Names its files, if a person is to answer it."""


def fixed(messages: Messages) -> Prompt:
    return Prompt(lambda _small, _chat: [messages])


@dataclass(frozen=True)
class Envelope:
    """One wording of a prompt, ready to be sent."""

    path: str
    body: dict[str, Any]
    number: int

    def as_text(self) -> str:
        """The messages as one text, for whoever takes no roles."""
        labels = {"user": "Request:\n", "assistant": "Answer:\n"}
        messages = self.body["messages"]
        has_examples = any(message["role"] == "assistant" for message in messages)
        texts = [labels.get(m["role"], "") * has_examples + m["content"] for m in messages]
        return "\n\n".join(texts) + "\n"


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
    """A cautious guess. Numbers, with the signs around them, take far more tokens than prose."""
    data = "".join(message["content"] for message in messages).encode()
    digits = len(data) - len(data.translate(None, b"0123456789"))
    return 8 * len(messages) + round(0.3 * len(data) + 0.7 * digits)
