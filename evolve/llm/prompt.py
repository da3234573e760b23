"""These are the records of what is sent to a model, and of what comes back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

Messages: TypeAlias = list[dict[str, str]]

_TOKENS_PER_MESSAGE = 8
_TOKENS_PER_BYTE = 0.3
_EXTRA_TOKENS_PER_DIGIT = 0.7


@dataclass(frozen=True)
class Prompt:
    """A Prompt is a request that can be worded at several lengths, to suit the model."""

    drafts: Callable[[bool, bool], Iterable[Messages]]
    """`drafts(small, chat)` returns the wordings, longest first.

    The arguments say whether the model is small, and whether it can chat. For a model that cannot
    chat, each wording is one message, whose text the model is to continue by a line.
    """
    grammar: str | None = None
    """This GBNF grammar constrains the replies of small models, on servers that support it."""
    number: int = 0
    """This number names the prompt's files, if a person is to answer it."""


def fixed_prompt(messages: Messages) -> Prompt:
    """Return a prompt that has these messages as its only wording."""
    return Prompt(lambda _small, _chat: [messages])


@dataclass(frozen=True)
class Envelope:
    """An Envelope holds one wording of a prompt, as a request that is ready to be sent."""

    path: str
    body: dict[str, Any]
    number: int

    def as_text(self) -> str:
        """Join the messages into one text, for a command or a person rather than a chat API."""
        messages = self.body["messages"]
        has_examples = any(message["role"] == "assistant" for message in messages)
        labels = {"user": "Request:\n", "assistant": "Answer:\n"} if has_examples else {}
        texts = [labels.get(message["role"], "") + message["content"] for message in messages]
        return "\n\n".join(texts) + "\n"


@dataclass(frozen=True)
class Completion:
    """A Completion records one answered call: its prompt, its reply and what it cost."""

    model: str
    prompt: Messages
    reply: str
    finish_reason: str | None
    input_tokens: int
    output_tokens: int
    cost: float | None
    seconds: float
    """This is the time from the first attempt to the answer."""


def count_tokens(messages: Messages) -> int:
    """Estimate the tokens in some messages, erring on the high side.

    Numbers, with the signs around them, take far more tokens than prose.
    """
    data = "".join(message["content"] for message in messages).encode()
    digits = len(data) - len(data.translate(None, b"0123456789"))
    text_tokens = round(_TOKENS_PER_BYTE * len(data) + _EXTRA_TOKENS_PER_DIGIT * digits)
    return _TOKENS_PER_MESSAGE * len(messages) + text_tokens
