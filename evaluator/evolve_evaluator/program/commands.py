"""This module fills in a task's shell commands, and reads what they print."""

import json
import re
import shlex
from typing import Any

from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import abridge, shorten
from evolve_evaluator.processes.children import describe_exit
from evolve_evaluator.program.outcome import Outcome, to_json
from evolve_evaluator.program.plan import Plan
from evolve_evaluator.program.watch import Ending

NO_SCORE = "is neither a number nor a JSON object"
NOT_RUNNABLE = "could not be run"
_PLACEHOLDER = re.compile(r"""(["']?)(?<!\$)\{(case|output)\}\1""")
"""Quotes around a placeholder are dropped, since its path brings its own."""
_SHELL_CANNOT_RUN = (126, 127)
_MAX_CHARACTERS = 3000
_REMARK_CHARACTERS = 600


def filled(command: str, **paths: str) -> str:
    """Return a command with a quoted path in place of each `{case}` and `{output}`."""
    return _PLACEHOLDER.sub(lambda found: shlex.quote(paths[found[2]]), command)


def failure(key: str, ending: Ending, with_output: bool = True) -> str | None:
    """Return why the command under a config's `key` failed, or None if it did not.

    The message ends with the command's errors, and `with_output` with its standard output too.
    """
    if ending.cause:
        cause = f"the {key} was stopped, since {ending.cause}"
    elif ending.exit_code in _SHELL_CANNOT_RUN:
        cause = f"the {key} {NOT_RUNNABLE}"
    elif ending.exit_code:
        cause = f"the {key} failed, with {describe_exit(ending.exit_code)}"
    else:
        return None
    printed = ending.channel.decode(errors="replace") if with_output or not ending.output else ""
    texts = [text.strip() for text in (printed, ending.output) if text.strip()]
    return "\n".join([cause, *(abridge(text, _MAX_CHARACTERS // len(texts)) for text in texts)])


def outcome_of(key: str, ending: Ending, plan: Plan) -> Outcome:
    """Read the metrics in the last line of a command that ran well.

    Whatever else it printed is passed on to the model.
    """
    outcome = Outcome(layer=3, done=True)
    printed = ending.channel.decode("utf-8-sig", errors="replace").strip()
    remarks, _, last_line = printed.rpartition("\n")
    metrics = _metrics_in(last_line)
    if metrics is None and plan.needs_score:
        outcome.error = (
            f"the {key}'s last line, {shorten(last_line, 80)!r}, {NO_SCORE}"
            if last_line
            else f"the {key} printed nothing, which {NO_SCORE}"
        )
        return outcome
    texts = {"printed": printed if metrics is None else remarks, "stderr": ending.output.strip()}
    shown = {name: abridge(text, _REMARK_CHARACTERS) for name, text in texts.items() if text}
    try:
        outcome.take(metrics or {}, shown, plan, f"the {key}")
    except InputError as error:
        outcome.error = str(error)
    return outcome


def _metrics_in(line: str) -> dict[str, Any] | None:
    """Return the metrics in a line that is a number or a JSON object, and else None."""
    try:
        if line.lstrip().startswith("{"):
            return to_json(json.loads(line))
        return {"combined_score": float(line)}
    except (ValueError, RecursionError):
        return None
