"""This module turns a model's reply into the program that it means."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

from evolve.programs.replies.changes import Changes, read_changes, without_path_line
from evolve.programs.replies.choosing import (
    DIFF,
    DIFFS,
    IDEA,
    NO_NEW_LINES,
    code_in,
    is_diff_or_output,
)
from evolve.programs.replies.edits import EditError, apply_edits, listed, read_edits
from evolve.programs.replies.fences import ONE_FENCE, PROSE, Fence, language_of
from evolve.programs.replies.paths import Label, Paths
from evolve.programs.replies.rewrites import (
    apply_rewrite,
    check_is_whole,
    is_version_of,
    names_defined,
    within_blocks,
)
from evolve_evaluator.files.text import printable, shorten
from evolve_evaluator.program.blocks import has_markers
from evolve_evaluator.program.encoding import plain_line_ends, with_line_ends_of
from evolve_evaluator.program.syntax import is_python

_THINKING = re.compile(r"\s*<(think|thinking|reasoning)>", re.I)
_THINKING_END = re.compile(r"(?m)</(?:think|thinking|reasoning)>[ \t]*$|^</think>", re.I)
_CODE_START = re.compile(r"```|~~~|<{5}")
_LEFT_OUT = re.compile(r"\[[\d,]+ (?:lines?|characters) left out\]")
"""A prompt has such a mark where it shows a file in outline."""
_PATH_AT_END = re.compile(r"\n[^\s]*[./]\w+\W{0,3}$")
_SHELLS = ("sh", "shell", "zsh")
_NO_CHANGE = "the reply held neither an edit nor a program in a code fence"
_CHARACTERS_SEARCHED = 20_000
_LONGEST_IDEA = 300


def read_files(
    reply: str, parent: Mapping[str, str], cut_off: bool, context: Mapping[str, str]
) -> dict[str, str]:
    """Return all the parent's files as a reply changes them, or raise `EditError` and change none.

    Each file keeps its own line ends. The files of the `context` were shown, but may not change.
    """
    if cut_off:
        raise EditError("the reply was cut off, so none of it was applied. Write less.")
    text = _without_thinking(reply)
    files = {path: plain_line_ends(old) for path, old in parent.items()}
    paths = Paths(files, {path: plain_line_ends(old) for path, old in context.items()})
    written = _only_file(text, paths) if len(files) == 1 else _several_files(text, paths)
    for path, new in written.items():
        if marks := set(_LEFT_OUT.findall(new)) - set(_LEFT_OUT.findall(files[path])):
            raise EditError(f"it copies the mark {min(marks)}, which is no part of {path}.")
    return dict(parent) | {
        path: with_line_ends_of(parent[path], new)
        for path, new in written.items()
        if new != files[path]
    }


def read_idea(reply: str) -> str | None:
    """Return what a model says of its change: its `Idea:` line, or the text before the code."""
    text = _without_thinking(reply)[:_CHARACTERS_SEARCHED]
    if stated := IDEA.search(text):
        idea = stated[1]
    elif code := _CODE_START.search(text):
        idea = _PATH_AT_END.sub("", text[: code.start()].rstrip())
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


def _only_file(text: str, paths: Paths) -> dict[str, str]:
    """Return the new text of a program's only file, whose path a reply need not give.

    A reply without edits or fences is itself the code, if it looks like a program.
    """
    ((path, parent),) = paths.files.items()
    language = language_of(path)
    # A chat's button for copying code leaves the fence behind.
    label, bare = without_path_line(IDEA.sub("", text, count=1).strip("\n") + "\n", None, paths)
    is_bare_python = not read_edits(text)[0] and is_python(bare)
    changes = Changes([], [], [], set()) if is_bare_python else read_changes(text, paths)
    if not (changes.edits or changes.fences):
        if not (is_bare_python or has_markers(bare)):
            raise EditError(_NO_CHANGE)
        if label and paths.is_foreign(label):
            raise paths.refusal(label)
        return {path: apply_rewrite(parent, bare, language in PROSE)}
    fences = _fences_for_only_file(changes, paths)
    if changes.edits:
        return _edited(changes, paths)
    named = [fence for label, fence in fences if label and label.paths]
    usable = [fence for fence in named if not _is_aside(fence, path, paths)]
    if usable := [fence for fence in usable if not _quotes(fence, paths.lines_in(path))]:
        return {path: _rewritten(path, parent, usable, changes.remarks)}
    code = code_in([fence for _, fence in fences], changes.remarks, parent, language)
    return {path: apply_rewrite(parent, code, language in PROSE)}


def _fences_for_only_file(changes: Changes, paths: Paths) -> list[tuple[Label | None, Fence]]:
    """Return the fences that may hold the only file, or raise `EditError` if another is changed."""
    fences, others = [], []
    labels = list(changes.edit_labels)
    for label, fence in changes.fences:
        if not (label and paths.is_foreign(label)):
            fences.append((label, fence))
            if label and not _is_aside(fence, next(iter(paths.files)), paths):
                labels.append(label)
        elif not label.paths:
            others.append(label)
        elif not _is_no_change(label, fence, paths):
            raise paths.refusal(label)
    # Beside the program's own change, a file of another kind is a sample of input or the like.
    if others and not (fences or changes.edits):
        raise paths.refusal(others[0])
    wrong = list(filter(paths.is_foreign, labels))
    # A reply that knows the file's true name means another file by any other.
    if any(label.paths for label in labels):
        wrong += [label for label in labels if not label.paths]
    if wrong:
        raise paths.refusal(wrong[0])
    return fences


def _several_files(text: str, paths: Paths) -> dict[str, str]:
    """Return the new texts of those of a program's files that a reply edits or rewrites."""
    changes = read_changes(text, paths)
    if foreign := next(filter(paths.is_foreign, changes.edit_labels), None):
        raise paths.refusal(foreign)
    fences_of = _fences_by_file(changes, paths)
    written = _edited(changes, paths)
    for path, fences in fences_of.items():
        # Beside a file's edits, a fence only shows their result.
        if path not in written:
            new = [each for each in fences if not _quotes(each, paths.lines_in(path))] or fences
            with _naming(path, paths):
                if len({fence.text for fence in new}) > 1:
                    raise EditError(f"several fences could hold the new text. {ONE_FENCE}")
                written[path] = _rewritten(path, paths.files[path], new[:1], changes.remarks)
    _check_nothing_is_lost(changes, written, paths)
    return written


def _fences_by_file(changes: Changes, paths: Paths) -> dict[str, list[Fence]]:
    """Return the fences under each file's path. Raise `EditError` for a path that will not do."""
    fences_of = defaultdict(list)
    for label, fence in changes.fences:
        if not label or _is_no_change(label, fence, paths):
            continue
        if paths.is_foreign(label):
            raise paths.refusal(label)
        if len(label.paths) > 1:
            raise EditError(
                f"{label.written} could be any of {listed(label.paths)}. Give the whole path."
            )
        fences_of[label.paths[0]].append(fence)
    return fences_of


def _check_nothing_is_lost(changes: Changes, written: Mapping[str, str], paths: Paths) -> None:
    """Raise `EditError` if no file was given, or a text without a path is a new version of one."""
    ask = f"Put the file's path alone on the line before its fence: one of {listed(paths.files)}."
    unnamed = [fence for label, fence in changes.fences if not label]
    if not written:
        if not changes.fences:
            raise EditError(_NO_CHANGE)
        if all(is_diff_or_output(fence, "", "") for _, fence in changes.fences):
            raise EditError(NO_NEW_LINES)
        raise EditError(f"no fence with new text stands under a path. {ask}")
    texts = [*paths.texts.values(), *written.values()]
    known = {line.strip() for text in texts for line in text.split("\n")}
    new = [fence.text for fence in unnamed if not _quotes(fence, known)]
    code = "".join(new).split("\n")
    lines, names = {*map(str.strip, code), *changes.remarks}, set(names_defined(code))
    for path, parent in paths.files.items():
        if written.get(path, parent) == parent and is_version_of(parent, lines, names):
            raise EditError(f"what looks like a new {path} is not in a fence under a path. {ask}")


def _edited(changes: Changes, paths: Paths) -> dict[str, str]:
    """Return the new texts of the files that a reply's edits touch."""
    prose = {path for path in paths.texts if language_of(path) in PROSE}
    context = {path: text for path, text in paths.texts.items() if path not in paths.files}
    edited = apply_edits(paths.files, context, changes.edits, prose)
    for path, text in edited.items():
        with _naming(path, paths):
            edited[path] = within_blocks(paths.files[path], text)
    return edited


def _rewritten(path: str, parent: str, fences: list[Fence], remarks: set[str]) -> str:
    """Return a file as one of the fences under its path rewrites it, unless that is a fragment."""
    language = language_of(path)
    child = apply_rewrite(parent, code_in(fences, remarks, parent, language), language in PROSE)
    check_is_whole(parent, child, is_code=language not in ("", *PROSE))
    return child


@contextlib.contextmanager
def _naming(path: str, paths: Paths) -> Iterator[None]:
    """Put a file's path before any `EditError`, if the program has several files."""
    try:
        yield
    except EditError as error:
        if len(paths.files) == 1:
            raise
        raise EditError(f"for {path}, {error}") from None


def _is_no_change(label: Label, fence: Fence, paths: Paths) -> bool:
    """Return whether a labelled fence only shows how a file is run, or quotes a context file."""
    path = label.paths[0] if label.paths else label.written
    if fence.language in DIFFS or DIFF.match(fence.text):
        return False
    is_fixed = label.paths and not paths.changeable(label)
    return _is_aside(fence, path, paths) or bool(is_fixed and _quotes(fence, paths.lines_in(path)))


def _is_aside(fence: Fence, path: str, paths: Paths) -> bool:
    """Return whether a fence holds commands, output or a diff, which the file itself does not."""
    language = language_of(path)
    if fence.language in _SHELLS and language not in ("", *_SHELLS):
        return True
    return is_diff_or_output(fence, paths.texts.get(path, ""), language)


def _quotes(fence: Fence, lines: set[str]) -> bool:
    """Return whether a fence has no other lines than those."""
    return all(line in lines for line in map(str.strip, fence.text.split("\n")) if line)
