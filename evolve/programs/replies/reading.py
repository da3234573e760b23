"""This module turns a model's reply into the program that it means."""

import ast
import contextlib
import re

from evolve.programs.replies.edits import EditError, apply_edits, read_edits
from evolve.programs.replies.fences import ONE_FENCE, PROSE, Fence, language_named, read_fences
from evolve.programs.replies.rewrites import apply_rewrite, within_blocks
from evolve_evaluator.files.text import printable, shorten
from evolve_evaluator.program.blocks import has_markers
from evolve_evaluator.program.syntax import parse_python

_THINKING = re.compile(r"\s*<(think|thinking|reasoning)>", re.I)
_THINKING_END = re.compile(r"(?m)</(?:think|thinking|reasoning)>[ \t]*$|^</think>", re.I)
_CODE_START = re.compile(r"```|~~~|<{5}")
_IDEA = re.compile(r"(?im)^[ \t*#/_>-]{0,8}idea[*_ ]{0,4}:[*_ ]{0,4}(.+)")
_DIFF_OR_TRANSCRIPT = re.compile(
    r"\s*+(?:diff --git |--- .*\n\+\+\+ |@@[ \n]|\$ |>>> |Traceback \()"
)
_NEVER_A_PROGRAM = ("output", "stdout", "log", "console", "terminal", "pycon", "diff", "patch")
_CHARACTERS_SEARCHED = 20_000
_LONGEST_IDEA = 300


def read_program(reply: str, parent: str, cut_off: bool, suffix: str = ".py") -> str:
    """Return the parent as the reply's edits or rewrite change it, or raise `EditError`.

    `suffix` is that of the program's file. It says which fences can hold the program.
    """
    if cut_off:
        raise EditError("the reply was cut off, so none of it was applied. Write less.")
    text = _without_thinking(reply)
    language = language_named(suffix.removeprefix("."))
    is_prose = language in PROSE
    if edits := read_edits(text):
        return within_blocks(parent, apply_edits(parent, edits, is_prose))
    return apply_rewrite(parent, _code_in(text, parent, language), is_prose)


def read_idea(reply: str) -> str | None:
    """Return what a model says of its change: its `Idea:` line, or the text before the code."""
    text = _without_thinking(reply)[:_CHARACTERS_SEARCHED]
    if stated := _IDEA.search(text):
        idea = stated[1]
    elif code := _CODE_START.search(text):
        idea = text[: code.start()]
    else:
        return None
    return printable(shorten(idea, _LONGEST_IDEA)) or None


def _without_thinking(reply: str) -> str:
    """Return a reply without the model's thinking, and with plain line ends."""
    text = reply.replace("\r\n", "\n").replace("\r", "\n")
    if opened := _THINKING.match(text):
        return text.partition(f"</{opened[1]}>")[2]
    end = _THINKING_END.search(text)
    if not end:
        return text
    # A prompt that is being evolved may itself have a pair of such tags.
    code = _CODE_START.search(text, 0, end.start())
    if code and end[0].rstrip().replace("/", "") in text[code.start() : end.start()]:
        return text
    return text[end.end() :]


def _code_in(text: str, parent: str, language: str) -> str:
    """Return the program or block in a model's reply, or raise `EditError` if there is none.

    Of several code fences, take the last that has EVOLVE-BLOCK markers, or else the one that suits
    the language. A reply without fences is itself the code, if it looks like a program.
    """
    # A chat's button for copying code leaves the fence behind.
    bare = _IDEA.sub("", text, count=1).strip("\n") + "\n"
    if _is_python(bare):
        return bare
    fences, outside = read_fences(text, parent, language)
    if not fences:
        if has_markers(bare):
            return bare
        raise EditError("the reply held neither an edit nor a program in a code fence")
    fences = [fence for fence in fences if not _is_diff_or_output(fence, parent, language)]
    if not fences:
        raise EditError(
            "the reply held a diff or a program's output, which cannot be applied. "
            "Give the new lines themselves, in one code fence."
        )
    if marked := [fence.text for fence in fences if has_markers(fence.text)]:
        return marked[-1]
    if language in PROSE:
        return _prose_among(fences, outside, parent, language)
    return _code_among(fences, language)


def _is_diff_or_output(fence: Fence, parent: str, language: str) -> bool:
    """Return whether a fence holds a diff or a console's text, unless the parent is one too."""
    if fence.language in _NEVER_A_PROGRAM:
        return fence.language != language
    return bool(_DIFF_OR_TRANSCRIPT.match(fence.text)) and not _DIFF_OR_TRANSCRIPT.match(parent)


def _code_among(fences: list[Fence], language: str) -> str:
    """Return the longest fence in the program's language, or else the longest that is not prose."""
    code = [fence for fence in fences if fence.language not in ("text", "txt", "md")]
    if not code:
        raise EditError(
            f"its fence is labelled as text, not code. Open the program's fence with ```{language}"
        )
    own = [fence.text for fence in code if fence.language == language]
    if own and language == "py":
        own += [fence.text for fence in code if not fence.language and _is_python(fence.text)]
    return max(own or [fence.text for fence in code], key=len)


def _prose_among(fences: list[Fence], outside: list[str], parent: str, language: str) -> str:
    """Return the fence that holds the new text of a prose parent, or raise `EditError` in doubt.

    Unlike code, a wrong piece of prose does not fail when it is evaluated, so nothing is guessed.
    """
    remarks = {line.strip() for line in outside if not _IDEA.match(line)} - {""}
    if remarks or len(fences) > 1:
        fences = [fence for fence in fences if fence.language in ("", *PROSE)]
    # A model that gives the text with no fence around it leaves only the text's own fences.
    fenced = {line.strip() for fence in fences for line in fence.text.split("\n")}
    kept_outside = (remarks - fenced) & set(map(str.strip, parent.split("\n")))
    if not fences or any(re.search(r"\w", line) for line in kept_outside):
        raise EditError(f"the new text is not all inside a fence labelled {language}. {ONE_FENCE}")
    if len(own := [fence for fence in fences if fence.language == language]) == 1:
        return own[0].text
    first, *others = fences
    if others and (not first.language or any(fence.language for fence in others)):
        raise EditError(f"several fences could hold the new text. {ONE_FENCE}")
    return first.text


def _is_python(text: str) -> bool:
    """Return whether a text is Python that defines a function, a class or a variable."""
    with contextlib.suppress(SyntaxError):
        kinds = ast.FunctionDef | ast.ClassDef | ast.Assign
        return any(isinstance(node, kinds) for node in parse_python(text).body)
    return False
