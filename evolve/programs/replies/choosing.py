"""This module chooses which of a reply's fences holds a file's new text."""

import re

from evolve.programs.replies.edits import EditError
from evolve.programs.replies.fences import ONE_FENCE, PROSE, Fence
from evolve_evaluator.program.blocks import has_markers
from evolve_evaluator.program.syntax import is_python

IDEA = re.compile(r"(?im)^[ \t*#/_>-]{0,8}idea[*_ ]{0,4}:[*_ ]{0,4}(.+)")
DIFF = re.compile(r"\s*+(?:diff --git |--- .*\n\+\+\+ |@@[ \n])")
_DIFF_OR_TRANSCRIPT = re.compile(rf"{DIFF.pattern}|\s*+(?:\$ |>>> |Traceback \()")
DIFFS = ("diff", "patch")
_NEVER_A_PROGRAM = ("output", "stdout", "log", "console", "terminal", "pycon", *DIFFS)
NO_NEW_LINES = (
    "the reply held a diff or a program's output, which cannot be applied. "
    "Give the new lines themselves, in one code fence."
)


def code_in(fences: list[Fence], remarks: set[str], parent: str, language: str) -> str:
    """Return the text of the fence that holds a file or its block, or raise `EditError`.

    Take the last that has EVOLVE-BLOCK markers, or else the one that suits the language.
    """
    fences = [fence for fence in fences if not is_diff_or_output(fence, parent, language)]
    if not fences:
        raise EditError(NO_NEW_LINES)
    if marked := [fence.text for fence in fences if has_markers(fence.text)]:
        return marked[-1]
    if language in PROSE:
        return _prose_among(fences, remarks, parent, language)
    return _code_among(fences, language)


def is_diff_or_output(fence: Fence, parent: str, language: str) -> bool:
    """Return whether a fence holds a diff or a console's text, unless the parent is one too."""
    if fence.language in _NEVER_A_PROGRAM:
        return fence.language != language
    return bool(_DIFF_OR_TRANSCRIPT.match(fence.text)) and not _DIFF_OR_TRANSCRIPT.match(parent)


def _code_among(fences: list[Fence], language: str) -> str:
    """Return the longest fence in the program's language, or else the longest that is not prose.

    A file of unknown language may be prose, so any fence will do for it if none holds code.
    """
    code = [fence for fence in fences if fence.language not in ("text", "txt", "md")]
    if not (code or language):
        code = fences
    if not code:
        raise EditError(
            f"its fence is labelled as text, not code. Open the program's fence with ```{language}"
        )
    own = [fence.text for fence in code if fence.language == language]
    if own and language == "py":
        own += [fence.text for fence in code if not fence.language and is_python(fence.text)]
    return max(own or [fence.text for fence in code], key=len)


def _prose_among(fences: list[Fence], remarks: set[str], parent: str, language: str) -> str:
    """Return the fence that holds the new text of a prose parent, or raise `EditError` in doubt.

    Unlike code, a wrong piece of prose does not fail when it is evaluated, so nothing is guessed.
    """
    if len(fences) > 1 or not all(map(IDEA.match, remarks)):
        fences = [fence for fence in fences if fence.language in ("", *PROSE)]
    # A model that gives the text with no fence around it leaves only the text's own fences.
    fenced = {line.strip() for fence in fences for line in fence.text.split("\n")}
    old = {line.strip() for line in parent.split("\n") if not IDEA.match(line)}
    kept_outside = (old & remarks) - fenced
    if not fences or any(re.search(r"\w", line) for line in kept_outside):
        raise EditError(f"the new text is not all inside a fence labelled {language}. {ONE_FENCE}")
    if len(own := [fence for fence in fences if fence.language == language]) == 1:
        return own[0].text
    first, *others = fences
    if others and (not first.language or any(fence.language for fence in others)):
        raise EditError(f"several fences could hold the new text. {ONE_FENCE}")
    return first.text
