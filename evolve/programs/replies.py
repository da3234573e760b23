"""This module turns a model's reply into the program that it means."""

import ast
import contextlib
import re

from evolve.programs.edits import EditError, apply_edits, read_edits
from evolve.programs.rewrites import apply_rewrite, within_blocks
from evolve_evaluator.files.text import printable, shorten
from evolve_evaluator.program.blocks import has_markers
from evolve_evaluator.program.syntax import parse_python

_THINKING = re.compile(r"\s*<(think|thinking|reasoning)>", re.I)
_THINKING_END = re.compile(r"(?m)</(?:think|thinking|reasoning)>[ \t]*$|^</think>", re.I)
_FENCE = re.compile(r"(?P<indent> *)(?P<fence>`{3,}|~{3,})[ \t]*(?P<language>[^`]*)")
_IDEA = re.compile(r"(?im)^[ \t*#/_>-]{0,8}idea[*_ ]{0,4}:[*_ ]{0,4}(.+)")
_NOT_CODE = ("text", "output", "console", "plaintext", "diff")
_CHARACTERS_SEARCHED = 20_000
_LONGEST_IDEA = 300


def read_program(reply: str, parent: str, cut_off: bool) -> str:
    """Return the parent as the reply's edits or rewrite change it, or raise `EditError`."""
    if cut_off:
        raise EditError("the reply was cut off, so none of it was applied. Write less.")
    text = _without_thinking(reply)
    if edits := read_edits(text):
        return within_blocks(parent, apply_edits(parent, edits))
    return apply_rewrite(parent, _code_in(text))


def read_idea(reply: str) -> str | None:
    """Return what a model says of its change: its `Idea:` line, or the text before the code."""
    text = _without_thinking(reply)[:_CHARACTERS_SEARCHED]
    if stated := _IDEA.search(text):
        idea = stated[1]
    elif code := re.search(r"```|~~~|<{5}", text):
        idea = text[: code.start()]
    else:
        return None
    return printable(shorten(idea, _LONGEST_IDEA)) or None


def _without_thinking(reply: str) -> str:
    """Return a reply without the model's thinking, and with plain line ends."""
    text = reply.replace("\r\n", "\n").replace("\r", "\n")
    if opened := _THINKING.match(text):
        return text.partition(f"</{opened[1]}>")[2]
    return _THINKING_END.split(text, maxsplit=1)[-1]


def _code_in(text: str) -> str:
    """Return the code in a model's reply, or raise `EditError` if there is none.

    Of several code fences, take the last that has EVOLVE-BLOCK markers, or else the longest. A
    reply without fences is itself the code, if it looks like a program.
    """
    fences = _fences(text)
    if marked := [code for code in fences if has_markers(code)]:
        return marked[-1]
    if fences:
        return max(fences, key=len)
    # A chat's button for copying code leaves the fence behind.
    bare = _IDEA.sub("", text, count=1).strip("\n") + "\n"
    if has_markers(bare) or _is_python(bare):
        return bare
    raise EditError("the reply held neither an edit nor a program in a code fence")


def _fences(text: str) -> list[str]:
    """Return the content of each fence that holds code. Raise `EditError` if one is left open."""
    found: list[str] = []
    opening = None
    lines: list[str] = []
    for line in text.split("\n"):
        mark = _FENCE.fullmatch(line.rstrip())
        if opening is None:
            opening = mark
            lines = []
        elif mark and _closes(mark, opening):
            if opening["language"].lower() not in _NOT_CODE and any(map(str.strip, lines)):
                found.append("".join(each.removeprefix(opening["indent"]) + "\n" for each in lines))
            opening = None
        else:
            lines.append(line)
    if opening and any(map(str.strip, lines)):
        raise EditError("the reply ends inside a code fence, so none of it was applied")
    return found


def _closes(mark: re.Match[str], opening: re.Match[str]) -> bool:
    """Return whether the fence line `mark` ends the code that `opening` began."""
    return (
        mark["fence"].startswith(opening["fence"])
        and not mark["language"]
        and len(mark["indent"]) <= len(opening["indent"])
    )


def _is_python(text: str) -> bool:
    """Return whether a text is Python that defines a function, a class or a variable."""
    with contextlib.suppress(SyntaxError):
        kinds = ast.FunctionDef | ast.ClassDef | ast.Assign
        return any(isinstance(node, kinds) for node in parse_python(text).body)
    return False
