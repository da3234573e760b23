"""Reading a server's response: an answer, or a fault."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from evolve.llm.faults import Fault, kind_of, retry_after

MAX_REPLY_BYTES = 1_000_000

_FILTERED = re.compile(r"content_filter|moderation|invalid_prompt")
_LIMIT_REACHED = re.compile(r"(max_tokens|output limit).{0,40}\b(was|been) reached", re.I)


@dataclass(frozen=True)
class Answer:
    text: str
    finish_reason: str | None
    input_tokens: int | None = None
    output_tokens: int | None = None
    cost: float | None = None


def interpret(status: int, headers: Mapping[str, str], body: bytes) -> Answer:
    """The answer in a response, or a `Fault`. Status 200 promises nothing."""
    if status == 200 and len(body) > MAX_REPLY_BYTES:
        return Answer("", "oversized")
    text = body.decode(errors="replace")
    try:
        data = _mapping(json.loads(text))
    except (ValueError, RecursionError):
        what = "a web page" if text.lstrip().startswith("<") else "broken JSON"
        error = f"{what} in place of a reply" if status == 200 else text
        raise _fault(status, headers, error, text) from None
    choice = _mapping(data.get("choices")) or _as_choice(data)
    if status != 200 or data.get("error") or choice.get("error") or not choice:
        if status in (400, 403) and _FILTERED.search(text):
            return Answer("", "content_filter", 0, 0)
        if status == 400 and _LIMIT_REACHED.search(text):
            return Answer("", "length")
        raise _fault(
            status, headers, data.get("error") or choice.get("error") or data or text, text
        )
    content = _mapping(choice.get("message")).get("content") or choice.get("text")
    if isinstance(content, list):
        content = "".join(str(_mapping(part).get("text") or "") for part in content)
    usage, finish = _mapping(data.get("usage")), choice.get("finish_reason")
    return Answer(
        content if isinstance(content, str) else "",
        finish if isinstance(finish, str) else None,
        *_tokens(usage),
        _cost(usage),
    )


def _as_choice(data: dict[str, Any]) -> dict[str, Any]:
    """An answer of the Responses API, in the shape of a chat's."""
    if not isinstance(output := data.get("output"), list):
        return {}
    messages = [item for item in map(_mapping, output) if item.get("type") == "message"]
    parts = [p for m in messages if isinstance(m.get("content"), list) for p in m["content"]]
    reason = _mapping(data.get("incomplete_details")).get("reason") or "stop"
    return {"text": parts, "finish_reason": "length" if reason == "max_output_tokens" else reason}


def _tokens(usage: dict[str, Any]) -> tuple[int | None, int | None]:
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
    cost = _amount(usage.get("cost"))
    if not usage.get("is_byok"):
        return cost
    # With the user's own key behind OpenRouter, `cost` is only its fee.
    upstream = _amount(_mapping(usage.get("cost_details")).get("upstream_inference_cost"))
    return None if upstream is None else upstream + (cost or 0.0)


def model_names(body: bytes) -> list[str]:
    """The names in an answer to `GET /models`."""
    try:
        entries = _mapping(json.loads(body)).get("data")
    except (ValueError, RecursionError):
        return []
    names = [_mapping(entry).get("id") for entry in entries] if isinstance(entries, list) else []
    return [name.removeprefix("models/") for name in names if isinstance(name, str)]


def _mapping(value: Any) -> dict[str, Any]:
    """`value`, or the first of a list, if that is a JSON object."""
    first = value[0] if isinstance(value, list) and value else value
    return first if isinstance(first, dict) else {}


def _amount(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float) and 0 <= value < 1e12 else None


def _fault(status: int, headers: Mapping[str, str], error: Any, body: str) -> Fault:
    fields, body = _mapping(error), body[:20_000]
    message = str(fields.get("message") or fields.get("detail") or error)[:20_000]
    if status == 200 and isinstance(fields.get("code"), int):
        status = fields["code"]
    kind = kind_of(status, f"{fields.get('type')} {fields.get('code')} {message}", body)
    wait, param = retry_after(headers, body), str(fields.get("param"))
    return Fault(kind, f"HTTP {status}: {message}", wait, param, lost=status < 400)
