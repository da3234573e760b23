"""This module tells from an error that the sandbox caused it, and which setting would help."""

import re

from evolve_evaluator.program.settings import SandboxSettings

_NETWORK = re.compile(
    r"socket|urlopen|connect|getaddrinfo|name resolution|Name or service|https?://", re.I
)
_REFUSED = re.compile(r"Permission denied|Operation not permitted|gaierror|name resolution", re.I)
_VARIABLE = re.compile(
    r"KeyError: '([A-Z][A-Z0-9]*_[A-Z0-9_]+)'|environ.*\n(?:.*\n)*?KeyError: '(\w+)'"
)
_MISSING = re.compile(r"No such file or directory: '([^']*/\.\./[^']*|\.\./[^']*|\.\w[^']*)'")


def advice_on_denial(text: str, sandbox: SandboxSettings) -> str | None:
    """Return advice on the sandbox's settings if an error's text suggests a denied access."""
    if "File too large" in text or "No space left" in text:
        return f"The sandbox allows {sandbox.disk_mb} MB of files (sandbox.disk_mb)."
    if "Read-only file system" in text:
        return "The sandbox allows writing only to the working folder, and to sandbox.write."
    names_a_file = re.search(r"(denied|permitted): '", text)
    networking = _NETWORK.search(text) or "[Errno 1]" in text
    if _REFUSED.search(text) and networking and not (names_a_file or sandbox.network):
        return "The sandbox allows no network, unless sandbox.network is true."
    if _REFUSED.search(text):
        return "The sandbox denies other files, unless sandbox.read or sandbox.write lists them."
    if variable := _VARIABLE.search(text):
        name = variable[1] or variable[2]
        return f"The sandbox hides the variable {name}, unless sandbox.env lists it."
    if _MISSING.search(text):
        return "The sandbox hides other files than the task's, unless sandbox.read lists them."
    return None
