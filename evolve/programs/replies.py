"""From a model's reply to the program that it means."""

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
_FENCE = re.compile(r"( *)(`{3,}|~{3,})[ \t]*([^`]*)")
_IDEA = re.compile(r"(?im)^[ \t*#/_>-]{0,8}idea[*_ ]{0,4}:[*_ ]{0,4}(.+)")
_NOT_CODE = ("text", "output", "console", "plaintext", "diff")


def read_program(reply: str, parent: str, cut_off: bool) -> str:
    """The parent as the reply changes it, or an `EditError`."""
    if cut_off:
        raise EditError("the reply was cut off, so none of it was applied. Write less.")
    text = _answer_in(reply)
    if edits := read_edits(text):
        return within_blocks(parent, apply_edits(parent, edits))
    return apply_rewrite(parent, _code_in(text))


def read_idea(reply: str) -> str | None:
    """What the model says of its change: its line `Idea:`, or else what comes before the code."""
    text = _answer_in(reply)[:20_000]
    stated = _IDEA.search(text)
    prose = re.split(r"```|~~~|<{5}", text, maxsplit=1)
    idea = stated[1] if stated else prose[0] if len(prose) > 1 else ""
    return printable(shorten(idea, 300)) or None


def _answer_in(reply: str) -> str:
    text = reply.replace("\r\n", "\n").replace("\r", "\n")
    if opened := _THINKING.match(text):
        return text.partition(f"</{opened[1]}>")[2]
    return _THINKING_END.split(text, maxsplit=1)[-1]


def _code_in(text: str) -> str:
    """Of several fences, the last that has markers, or else the longest."""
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
    found: list[str] = []
    opening, lines = None, list[str]()
    for line in text.split("\n"):
        mark = _FENCE.fullmatch(line.rstrip())
        if opening is None:
            opening, lines = mark, []
        elif mark and mark[2].startswith(opening[2]) and not mark[3] and mark[1] <= opening[1]:
            if opening[3].lower() not in _NOT_CODE and any(map(str.strip, lines)):
                found.append("".join(each.removeprefix(opening[1]) + "\n" for each in lines))
            opening = None
        else:
            lines.append(line)
    if opening and any(map(str.strip, lines)):
        raise EditError("the reply ends inside a code fence, so none of it was applied")
    return found


def _is_python(text: str) -> bool:
    with contextlib.suppress(SyntaxError):
        kinds = ast.FunctionDef | ast.ClassDef | ast.Assign
        return any(isinstance(node, kinds) for node in parse_python(text).body)
    return False
