"""This module sorts a server's errors into kinds of fault, which decide what is done next."""

import contextlib
import email.utils
import math
import re
import time
from collections.abc import Mapping
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal[
    "passing",
    "crowded",
    "unreachable",
    "proxy",
    "key",
    "credit",
    "daily quota",
    "model",
    "too long",
    "no chat",
    "responses only",
    "refused",
]
"""A Kind says why a request failed.

After one of the first three, the same request is worth another try. "passing" is a temporary fault,
and "crowded" means that too many calls are in flight.
"""

_NO_CREDIT = re.compile(r"insufficient[_ ](quota|balance|credits?|funds)|credit balance", re.I)
_BAD_KEY = re.compile(
    r"api[_ ]key[_ ](not valid|invalid|expired)|(invalid|incorrect)[_ ]api[_ ]key", re.I
)
_NO_MODEL = re.compile(
    r"model_not_found|(unknown|invalid|not a valid) model|model.{0,80}(not exist|not found)", re.I
)
_TOO_LONG = re.compile(
    r"context.{0,10}(length|size|window)|(prompt|input|message).{0,30}too long|too many tokens"
    r"|max_model_len|maximum length|token count.{0,40}exceeds|request too large"
    r"|prompt has \d+ tokens",
    re.I,
)
_WRONG_PATH = re.compile(r"unexpected endpoint", re.I)
# The first is OpenRouter's 402. The second is llama.cpp's, whose slots share one cache.
_CROWDED = re.compile(r"in_flight_budget_exhausted|context size has been exceeded", re.I)
_DAILY = re.compile(r"quotaId\W+[\w-]*PerDay|-per-day")


class Fault(Exception):
    """A Fault says that one request to a model failed, and why."""

    def __init__(
        self,
        kind: Kind,
        detail: str,
        retry_after: float = 0.0,
        param: str = "",
        may_be_billed: bool = False,
    ) -> None:
        super().__init__(detail)
        self.kind = kind
        self.retry_after = retry_after
        """The server asks for a wait of this many seconds."""
        self.param = param
        """The server blames this field of the request."""
        self.may_be_billed = may_be_billed
        """This is true if the server seems to have taken the request on, so it may be billed."""


def classify_fault(status: int, words: str, body: str) -> Kind:
    """Return the kind of fault that an error response stands for.

    `words` holds the error's type, code and message. `body` has its details too.
    """
    if _CROWDED.search(body):
        return "crowded"
    if status == 402 or _NO_CREDIT.search(words):
        return "credit"
    if status == 429 and _DAILY.search(body):
        return "daily quota"
    if status in (408, 409, 425, 429):
        return "passing"
    if status == 407:
        return "proxy"
    if status in (401, 403) or _BAD_KEY.search(words):
        return "key"
    if status == 413 or (status <= 500 and _TOO_LONG.search(words)):
        return "too long"
    if re.search(r"chat[_ ]template\b", words):
        return "no chat"
    if status in (400, 404) and "v1/responses" in words:
        return "responses only"
    if status == 404 or _WRONG_PATH.search(words) or (status < 500 and _NO_MODEL.search(words)):
        return "model"
    return "refused" if 300 <= status < 500 else "passing"


def retry_after(headers: Mapping[str, str], body: str) -> float:
    """Return the seconds that a response asks the client to wait, or 0 if it names none."""
    for name, unit in (("retry-after-ms", 1e-3), ("retry-after", 1.0)):
        with contextlib.suppress(KeyError, ValueError):
            if math.isfinite(wait := float(headers[name]) * unit):
                return max(0.0, wait)
    with contextlib.suppress(KeyError, ValueError):
        date = email.utils.parsedate_to_datetime(headers["retry-after"])
        return max(0.0, date.timestamp() - time.time())
    delay = re.search(r'"retryDelay":\s*"(\d{1,9}(?:\.\d+)?)s"', body)
    return float(delay[1]) if delay else 0.0
