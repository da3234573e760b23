"""This module learns from a server's refusals how to change the requests that it is sent."""

import logging
import math
import re
from dataclasses import dataclass, replace
from typing import Any

from evolve.llm.faults import Fault

log = logging.getLogger(__name__)

_PROMPT_SHRINK_FACTOR = 0.8
_FEWEST_TOKENS = 256
_ROOMY_TOKENS = 1024
_MENTIONS_REPLY_TOKENS = re.compile(
    r"in the (completion|output)|output tokens|max_new_tokens", re.I
)
_LIMIT_FIELDS = ("max_tokens", "max_completion_tokens", "max_output_tokens")
_OTHER_NAME = {"max_tokens": "max_completion_tokens", "max_completion_tokens": "max_tokens"}
_TOO_LARGE = re.compile(r"too large|at most|maximum|less than|range", re.I)


@dataclass(frozen=True)
class Adjustments:
    """Adjustments are the changes to requests that a server's refusals have called for."""

    longest_prompt: float = math.inf
    """A prompt should have at most this many tokens, as `count_tokens` estimates them."""
    longest_reply: int | None = None
    """A request may ask for a reply of at most this many tokens."""
    chat: bool = True
    """This is false for a model that has no chat template, and can only continue a text."""
    responses_api: bool = False
    """This is true for a model that is served only by OpenAI's Responses API."""
    dropped: frozenset[str] = frozenset()
    """These fields were refused, and are left out of every request."""

    def without_refused_fields(self, body: dict[str, Any]) -> dict[str, Any]:
        """Return a request's body without the fields that the server has refused.

        A refused limit on tokens is sent under its other name, which the server may know.
        """
        renamed = {_OTHER_NAME[n]: body[n] for n in self.dropped & _OTHER_NAME.keys() & body.keys()}
        return {name: value for name, value in (body | renamed).items() if name not in self.dropped}

    def after(
        self, fault: Fault, body: dict[str, Any], prompt_tokens: int, model: str
    ) -> "Adjustments | None":
        """Return the adjustments under which a refused request may pass, or None if none help."""
        field = _named_field(fault, body) if fault.kind in ("refused", "too long") else None
        if (
            field
            and field in _LIMIT_FIELDS
            and _TOO_LARGE.search(str(fault))
            and body[field] > _FEWEST_TOKENS
        ):
            log.info("%s refuses %s = %d, so it is halved.", model, field, body[field])
            return replace(self, longest_reply=body[field] // 2)
        limit = next((body[name] for name in _LIMIT_FIELDS if name in body), 0)
        # Some servers count the reply's limit against the context, without naming the field.
        if (
            fault.kind == "too long"
            and limit > _ROOMY_TOKENS
            and _MENTIONS_REPLY_TOKENS.search(str(fault))
        ):
            return replace(self, longest_reply=limit // 2)
        if fault.kind == "too long" and prompt_tokens <= self.longest_prompt:
            log.info("%s: the prompt was too long, so prompts are now shorter.", model)
            return replace(self, longest_prompt=_PROMPT_SHRINK_FACTOR * prompt_tokens)
        if fault.kind == "no chat" and self.chat:
            log.info("%s has no chat template, so it gets a list of formulas to continue.", model)
            return replace(self, chat=False)
        if fault.kind == "responses only" and not self.responses_api:
            log.info("%s is on the Responses API only, so that is used.", model)
            return replace(self, responses_api=True)
        if fault.kind == "refused" and field:
            log.warning("%s refuses the parameter %s, so it is left out.", model, field)
            return replace(self, dropped=self.dropped | {field})
        return None


def _named_field(fault: Fault, body: dict[str, Any]) -> str | None:
    """Return the optional request field that the server's error blames, or None.

    That is the error's `param` if the request has it, and else the first field that its text names.
    """
    optional = [name for name in body if name not in ("model", "messages", "prompt", "input")]
    if fault.param in optional:
        return fault.param
    named = re.search(rf"\b({'|'.join(map(re.escape, optional))})\b", str(fault))
    return named[0] if optional and named else None


def for_responses_api(body: dict[str, Any]) -> dict[str, Any]:
    """Translate the body of a chat request into one for OpenAI's Responses API."""
    names = {"messages": "input", **dict.fromkeys(_OTHER_NAME, "max_output_tokens")}
    body = {names.get(name, name): value for name, value in body.items()}
    if effort := body.pop("reasoning_effort", None):
        body["reasoning"] = {"effort": effort}
    return {"store": False, **body}
