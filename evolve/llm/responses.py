"""This module reads a server's response as an answer or as a fault."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from evolve.llm.faults import Fault, classify_fault, retry_after

MAX_REPLY_BYTES = 1_000_000
_MAX_ERROR_CHARACTERS = 20_000
_MAX_AMOUNT = 1e12
"""A count of tokens or a cost that is this large is not believed."""

_FILTERED = re.compile(r"content_filter|moderation|invalid_prompt")
_LIMIT_REACHED = re.compile(r"(max_tokens|output limit).{0,40}\b(was|been) reached", re.I)


@dataclass(frozen=True)
class Answer:
    """An Answer holds a reply's text, with the token counts and cost if the server gave them."""

    text: str
    finish_reason: str | None
    input_tokens: int | None = None
    output_tokens: int | None = None
    cost: float | None = None


def read_response(status: int, headers: Mapping[str, str], body: bytes) -> Answer:
    """Return the answer in an HTTP response, or raise a `Fault`.

    A response with status 200 may hold an error too.
    """
    if status == 200 and len(body) > MAX_REPLY_BYTES:
        return Answer("", "oversized")
    text = body.decode(errors="replace")
    try:
        data = _as_object(json.loads(text))
    except (ValueError, RecursionError):
        what = "a web page" if text.lstrip().startswith("<") else "broken JSON"
        error = f"{what} in place of a reply" if status == 200 else text
        raise _fault(status, headers, error, text) from None
    choice = _as_object(data.get("choices")) or _as_choice(data)
    reported = data.get("error") or choice.get("error")
    if status != 200 or reported or not choice:
        if status in (400, 403) and _FILTERED.search(text):
            return Answer("", "content_filter", 0, 0)
        if status == 400 and _LIMIT_REACHED.search(text):
            return Answer("", "length")
        raise _fault(status, headers, reported or data or text, text)
    content = _as_object(choice.get("message")).get("content") or choice.get("text")
    if isinstance(content, list):
        content = "".join(str(_as_object(part).get("text") or "") for part in content)
    usage = _as_object(data.get("usage"))
    finish = choice.get("finish_reason")
    return Answer(
        content if isinstance(content, str) else "",
        finish if isinstance(finish, str) else None,
        *_token_counts(usage),
        _cost(usage),
    )


def _as_choice(data: dict[str, Any]) -> dict[str, Any]:
    """Return an answer of the Responses API in the shape of a chat's choice."""
    if not isinstance(output := data.get("output"), list):
        return {}
    messages = [item for item in map(_as_object, output) if item.get("type") == "message"]
    parts = [p for m in messages if isinstance(m.get("content"), list) for p in m["content"]]
    reason = _as_object(data.get("incomplete_details")).get("reason") or "stop"
    return {"text": parts, "finish_reason": "length" if reason == "max_output_tokens" else reason}


def _token_counts(usage: dict[str, Any]) -> tuple[int | None, int | None]:
    """Return the counts of input and output tokens, each None if it is not reported."""
    amounts = (
        usage.get("prompt_tokens", usage.get("input_tokens")),
        usage.get("completion_tokens", usage.get("output_tokens")),
        usage.get("total_tokens"),
    )
    read, written, total = (None if n is None else int(n) for n in map(_amount, amounts))
    if read is not None and written is not None and total is not None:
        # Some providers bill thinking, but count it only in the total.
        written = max(written, total - read)
    return read, written


def _cost(usage: dict[str, Any]) -> float | None:
    """Return the whole cost of a call, or None if it is not reported."""
    cost = _amount(usage.get("cost"))
    if not usage.get("is_byok"):
        return cost
    # With the user's own key behind OpenRouter, `cost` is only its fee.
    upstream = _amount(_as_object(usage.get("cost_details")).get("upstream_inference_cost"))
    return None if upstream is None else upstream + (cost or 0.0)


def model_names(body: bytes) -> list[str]:
    """Return the names of the models in an answer to `GET /models`."""
    try:
        entries = _as_object(json.loads(body)).get("data")
    except (ValueError, RecursionError):
        return []
    names = [_as_object(entry).get("id") for entry in entries] if isinstance(entries, list) else []
    return [name.removeprefix("models/") for name in names if isinstance(name, str)]


def _as_object(value: Any) -> dict[str, Any]:
    """Return `value` if it is a dict, or `{}` if it is not. A list stands for its first item."""
    first = value[0] if isinstance(value, list) and value else value
    return first if isinstance(first, dict) else {}


def _amount(value: Any) -> float | None:
    """Return `value` if it is a plausible count or cost, and None otherwise."""
    return float(value) if isinstance(value, int | float) and 0 <= value < _MAX_AMOUNT else None


def _fault(status: int, headers: Mapping[str, str], error: Any, body: str) -> Fault:
    """Build the fault for an error response. `error` is its JSON object or its text."""
    fields = _as_object(error)
    body = body[:_MAX_ERROR_CHARACTERS]
    message = str(fields.get("message") or fields.get("detail") or error)[:_MAX_ERROR_CHARACTERS]
    if status == 200 and isinstance(fields.get("code"), int):
        status = fields["code"]
    kind = classify_fault(status, f"{fields.get('type')} {fields.get('code')} {message}", body)
    wait = retry_after(headers, body)
    param = str(fields.get("param"))
    return Fault(kind, f"HTTP {status}: {message}", wait, param, may_be_billed=status < 400)
