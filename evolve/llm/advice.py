"""This module words the advice for a user whose model cannot be used."""

import difflib
import time
from collections.abc import Sequence

from evolve.llm.faults import Fault
from evolve.llm.providers import Endpoint
from evolve_evaluator.files.text import shorten

_NAMES_LISTED = 20
_SHORTEST_QUOTA_WAIT = 600
"""A wait of fewer seconds does not tell when a daily quota is renewed."""
_LONGEST_QUOTA_WAIT = 1e8


def advice_on_fault(fault: Fault, endpoint: Endpoint, offered: Sequence[str]) -> str:
    """Return advice on a fault that no retry can mend.

    `offered` holds the names of the server's models, if they are known.
    """
    if fault.kind == "key" and endpoint.key_env:
        return f"The key in {endpoint.key_env} was refused. Set a valid one."
    if offered:
        nearest = difflib.get_close_matches(endpoint.model_id, offered, _NAMES_LISTED, cutoff=0)
        unlisted = len(offered) - len(nearest)
        more = f" and {unlisted} more" if unlisted else ""
        names = ", ".join(shorten(name, 80) for name in nearest)
        return f"Check the model's name. The server offers {names}{more}."
    return {
        "key": f"No key was sent to {endpoint.url}. Name its variable with --api-key-env.",
        "credit": "The account has no credit left. Add some, or use another --model.",
        "daily quota": f"The day's quota is used up. {_when_to_resume(fault.retry_after)}",
        "proxy": "The request never reached the provider, and cost nothing. Check the proxy's "
        "login (HTTPS_PROXY) and the certificates (SSL_CERT_FILE).",
        "model": "Check the model's name, and that the base URL is whole; most end in /v1.",
        "too long": "Even the shortest prompt does not fit. Lower the model's max_tokens.",
    }.get(fault.kind, "Check the model's name and settings.")


def advice_on_outage(fault: Fault, endpoint: Endpoint, seconds: float) -> str:
    """Return advice on a fault that has lasted through `seconds` of retries."""
    if endpoint.prefix == "command":
        return "Try the command by hand, with a prompt on its standard input."
    if fault.kind == "unreachable":
        return "Start the server, or check --base-url."
    if fault.retry_after:
        return f"It asks for a wait of {fault.retry_after:.0f} s (see llm.outage)."
    return f"It has failed for {seconds:.0f} s (see llm.outage)."


def advice_on_reply(finish_reason: str | None) -> str:
    """Return advice on a reply that held nothing of use."""
    if finish_reason == "length":
        return (
            "The token limit ran out first, as it does when a model thinks at length. Raise "
            "max_tokens (for the first model: --set models.0.max_tokens=64000) and the server's "
            "context, or lower reasoning_effort."
        )
    if finish_reason == "oversized":
        return "The reply was over the limit of 1 MB. Lower max_tokens."
    if finish_reason == "content_filter":
        return "The provider's filter flagged the prompt. Reword the problem's description."
    return (
        "`evolve export --to csv` lists each reply's error, and `evolve show --id N` prints the "
        "reply. If edits do not apply, a new run with --set program.edits=false asks for whole "
        "programs. If formulas cannot be read, try --set models.0.small=true."
    )


def _when_to_resume(wait: float) -> str:
    """Return a sentence that tells the user when to resume a run whose daily quota is used up.

    `wait` is the delay in seconds that the server asked for. A short delay is ignored, since Gemini
    asks for a few seconds even when the quota will not be renewed for hours.
    """
    if wait < _SHORTEST_QUOTA_WAIT:
        return "Resume when it is renewed, within 24 hours (at midnight Pacific time, on Gemini)."
    renewal = time.time() + min(wait, _LONGEST_QUOTA_WAIT)
    moment = time.strftime("%a %H:%M", time.localtime(renewal + 60))
    return f"Resume in {wait / 3600:.1f} hours, after {moment}."
