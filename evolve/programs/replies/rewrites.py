"""This module applies a rewrite of a program or its block, and keeps changes inside the blocks."""

import difflib
import itertools
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator

from evolve.programs.replies.edits import EditError, indentation
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import shorten
from evolve_evaluator.program.blocks import Parts, has_markers, is_marker, lines_of, split

_DEFINITION = re.compile(
    r"""(?:(?:async|pub|public|export)\s+)? (?P<name>(?:def|class|fn)\s+\w++) (?!;)
    | if\s+__name__
    # Where functions can be overloaded, the parameters are part of the name.
    | function\s[^)]*
    | (?!(?:if|else|for|while|switch|match|return|try)\b)
      \w++ [\s:<*] [^=(]*+ \( [^{;)]*+ \) [^{;]*+ (?=\{)
    """,
    re.VERBOSE,
)
_CLOSER = re.compile(r"\W*+(?:end|fi|done)?")
_IMPORT = re.compile(r"\s*(?:import|from|use|using|#include)\b")
_NAME_DEFINED = re.compile(
    r"""(?:(?:async|pub|public|export|static)\s+)*
      (?:def|class|fn|func|function|struct|const|let|var) \s+ (\w+)
    | (\w++) \s*+ (?: =(?!=) | :[ ]\S )
    | \w [\w\s:<>,*&]* [\s*&] (\w++) \( [^;]*+ $
    """,
    re.VERBOSE,
)
_ELISION = re.compile(
    r"""(?: \#|//|/\*|<!--|--|;|% ) \s* (?:\.{3}|…) [\s*/>-]* $
    | (?=[^\w"'`]) \W*+ (?:
        (?<=[(\[.…\#/%;\s]) (?:unchanged|no\ changes?|same\ as\ (?:before|above)) \W*$
      | (?:keep\ )? (?:all\ )? (?:the\ )? (?:rest|remainder|remaining|other|existing|previous)
        (?:\ of)? (?:\ the)?
        (?:\ (?:file|code|program|module|class|text|prompt|function|method|import|line|section)s?)?
        (?: \W*+ (?:is|are|stays?|remains?|goes) )?
        (?: \W*+ (?:unchanged|(?:the\ )?same|as\ (?:before|is)|omitted|here) | \W*(?:\.{3}|…) )
      | (?:the\ )? rest\ of\ (?:the\ )? (?:file|code) \W*$
      )
    | (?>\W*?(?:\.{3}|…)) .* \b(?:unchanged|omitted|as\ before|existing\ code|rest\ of\ the)\b
    """,
    re.VERBOSE | re.IGNORECASE,
)
"""This matches a line that stands for lines left out, such as `# ... rest unchanged`."""
_CHARACTERS_COMPARED = 300
_REWORDED = 0.8
"""A line of prose that is this similar to another is taken for a rewording of it."""


def apply_rewrite(parent: str, code: str, is_prose: bool) -> str:
    """Return the program that results when `code` replaces the parent, or only its blocks.

    `code` may be the whole program or the blocks alone, with or without their markers.
    """
    parts = split(parent)
    if not has_markers(parent):
        return code
    if has_markers(code):
        written = _split(code)
        outside = [line for piece in written.frame for line in _significant_lines(piece)]
        if outside or len(written.blocks) != len(parts.blocks):
            return within_blocks(parent, code)
        blocks = written.blocks
    elif unmarked := _unmarked_blocks(parts, code):
        return parts.joined(unmarked)
    elif len(parts.blocks) > 1:
        raise EditError("the program has several blocks, so a rewrite must keep their markers")
    else:
        blocks = [_indented_like(parts.blocks[0], _without_adjoining_frame(parts, code))]
    for index, block in enumerate(blocks):
        if line := _line_from_frame(parts, index, block, is_prose):
            raise EditError(
                f"it repeats or changes what stands outside the blocks, at `{shorten(line, 100)}`. "
                "Give only the lines that go between the markers; the rest cannot change."
            )
    return parts.joined(blocks)


def within_blocks(parent: str, child: str) -> str:
    """Return `parent` with the contents of its EVOLVE-BLOCKs replaced by those of `child`.

    Raise `EditError` if `child` changes more than white space outside the blocks. If `parent` has
    no markers, all of it may change, and `child` is returned.
    """
    if not has_markers(parent):
        return child
    before, after = split(parent), _split(child)
    if len(after.blocks) != len(before.blocks) or not has_markers(child):
        raise EditError("it adds or removes EVOLVE-BLOCK markers")
    for old, new in zip(before.frame, after.frame, strict=True):
        for was, now in itertools.zip_longest(
            _significant_lines(old), _significant_lines(new), fillvalue=""
        ):
            if was != now:
                raise EditError(
                    f"it changes code outside the blocks, at `{shorten(now or was, 100)}`. "
                    "Only lines between the markers may change; imports may go there too."
                )
    return before.joined(after.blocks)


def check_is_whole(parent: str, child: str, is_code: bool) -> None:
    """Raise `EditError` if a rewrite evidently gives only a part of what it replaces."""
    old, new = (_significant_lines("".join(_split(text).blocks)) for text in (parent, child))
    if not old:
        return
    known = set(map(str.strip, old))
    added = (line[:_CHARACTERS_COMPARED] for line in map(str.strip, new) if line not in known)
    if elision := next(filter(_ELISION.match, added), None):
        cause = f"leaves lines out, at `{shorten(elision, 100)}`"
    elif is_code and new and indentation(new[0]) and not indentation(old[0]):
        cause = "starts in the middle of the code"
    elif is_code and 2 * len(new) <= len(old) and (name := _lost_name(old, new)):
        cause = f"holds only a part, without `{name}`"
    else:
        return
    raise EditError(
        f"the fence {cause}. A fence replaces all the old text, so give all of the new, "
        "or use SEARCH/REPLACE edits."
    )


def is_version_of(parent: str, lines: set[str], names: set[str]) -> bool:
    """Return whether `lines`, which define `names`, have half of a file or all that it defines."""
    own = _significant_lines(parent)
    telling = {line.strip() for line in own if not (_CLOSER.fullmatch(line) or _IMPORT.match(line))}
    shared, defined = len(telling & lines), set(names_defined(own))
    return (shared > 1 and 2 * shared >= len(telling)) or bool(defined and defined <= names)


def names_defined(lines: Iterable[str]) -> list[str]:
    """Return the names of the functions, classes and values that unindented lines define."""
    matches = (_NAME_DEFINED.match(line[:_CHARACTERS_COMPARED]) for line in lines)
    return [match[1] or match[2] or match[3] for match in matches if match]


def _lost_name(old: list[str], new: list[str]) -> str | None:
    """Return a name that only the old lines define, and that a whole rewrite would have kept.

    Such a name is still used, or was never used in its own file and so is there for others.
    """
    before, after = names_defined(old), set(names_defined(new))
    if after and after.isdisjoint(before):
        return None
    uses = Counter(re.findall(r"\w+", "\n".join(old)))
    code = "\n".join(new)
    called = set(re.findall(r"(?<![.\w])(\w++)\(", code))
    after.update(re.findall(r"\w+", "\n".join(filter(_IMPORT.match, new))))
    lost = (name for name in before if name not in after)
    return next((name for name in lost if uses[name] == 1 or name in called), None)


def _split(text: str) -> Parts:
    """Split a model's program into frame and blocks, reporting broken markers to the model."""
    try:
        return split(text)
    except InputError as error:
        raise EditError(f"its markers are broken: {error}") from None


def _significant_lines(piece: str) -> list[str]:
    """Return the lines that are neither blank nor markers, without trailing white space."""
    return [line.rstrip() for line in lines_of(piece) if line.strip() and not is_marker(line)]


def _unmarked_blocks(parts: Parts, code: str) -> list[str] | None:
    """Find the editable blocks in `code`, a whole program from which the markers were left out.

    The blocks are whatever lies between the pieces of the parent's fixed code, `parts.frame`.
    Return None if those pieces cannot all be found in order.
    """
    lines = lines_of(code)
    filled = [number for number, line in enumerate(lines) if line.strip()]
    texts = [lines[number].rstrip() for number in filled]
    pieces = list(map(_significant_lines, parts.frame))
    if not any(pieces) or not all(pieces[1:-1]):
        return None
    spans = []
    cursor = 0
    for index, piece in enumerate(pieces):
        last = len(texts) - len(piece)
        # The frame's first piece must open the code, and its last piece must close it.
        if index == 0:
            places = [0]
        elif index == len(pieces) - 1:
            places = [last]
        else:
            places = list(range(last + 1))
        fitting = (n for n in places if n >= cursor and texts[n : n + len(piece)] == piece)
        if (start := next(fitting, None)) is None:
            return None
        spans.append(filled[cursor:start])
        cursor = start + len(piece)
    return ["".join(lines[span[0] : span[-1] + 1]) if span else "" for span in spans[1:]]


def _without_adjoining_frame(parts: Parts, code: str) -> str:
    """Return `code` without the lines that it repeats from just before and after the one block."""
    head, tail = map(_significant_lines, parts.frame)
    old, new = _significant_lines(parts.blocks[0]), _significant_lines(code)
    before, after = _overlap(head, new), _overlap(new, tail)
    # The parent's own block may start or end with the same lines as those beside it.
    if before <= _overlap(head, old):
        before = 0
    if after <= _overlap(old, tail):
        after = 0
    # A last `}` closes something of the code's own, unless the frame's opening came with it.
    if not before and all(map(_CLOSER.fullmatch, tail[:after])):
        after = 0
    if not (before or after):
        return code
    lines = lines_of(code)
    kept = [number for number, line in enumerate(lines) if line.strip()][before : len(new) - after]
    if not kept:
        raise EditError("it only repeats what stands outside the block. Give the block's lines.")
    return "".join(lines[kept[0] : kept[-1] + 1])


def _overlap(first: list[str], second: list[str]) -> int:
    """Return the largest number of lines that both end `first` and start `second`."""
    sizes = range(min(len(first), len(second)), 0, -1)
    return next((n for n in sizes if first[-n] == second[0] and first[-n:] == second[:n]), 0)


def _line_from_frame(parts: Parts, index: int, block: str, is_prose: bool) -> str | None:
    """Return a line which shows that `block`, the new text of block `index`, holds frame as well.

    It does if it defines again what the frame defines, or has half of the lines before or after
    it. In prose, a rewording of the frame's first or last line shows it too.
    """
    head, tail = map(_significant_lines, parts.frame[index : index + 2])
    old, new = _significant_lines(parts.blocks[index]), _significant_lines(block)
    if is_prose:
        found = _reworded_end(head, old, new, 0) or _reworded_end(tail, old, new, -1)
    else:
        taken = _defined_around(head, tail, _margin(parts.blocks[index]))
        taken -= set(map(_definition, old))
        found = next((line for line in new if _definition(line) in taken), None)
    added = set(new) - set(old)
    return found or _mostly_repeated(head, added) or _mostly_repeated(tail, added)


def _reworded_end(piece: list[str], old: list[str], new: list[str], end: int) -> str | None:
    """Return the new block's line at `end`, if it rewords the frame's and not the old block's."""
    if not (piece and old and new):
        return None
    line, ours, frames = (lines[end][:_CHARACTERS_COMPARED] for lines in (new, old, piece))
    closest = difflib.get_close_matches(line, [ours, frames], 1, _REWORDED)
    return line if closest and closest != [ours] else None


def _mostly_repeated(piece: list[str], added: set[str]) -> str | None:
    """Return the first line of a frame's piece that is in `added`, if half of its lines are."""
    telling = [line for line in piece if not (_CLOSER.fullmatch(line) or _IMPORT.match(line))]
    repeated = [line for line in telling if line in added]
    # One line in common is often chance.
    return repeated[0] if len(set(repeated)) > 1 and 2 * len(repeated) >= len(telling) else None


def _definition(line: str) -> str:
    """Return a line's indentation and what it defines, or "" if it defines nothing."""
    if found := _DEFINITION.match(line.lstrip()):
        return indentation(line) + "".join((found["name"] or found[0]).split())
    return ""


def _defined_around(head: list[str], tail: list[str], margin: str) -> set[str]:
    """Return the frame's definitions that a block at `margin` would repeat if it held them."""
    above = list(_in_scope(reversed(head), margin))
    # A definition that encloses the block gets the block's indentation when it is pasted in.
    by_depth = itertools.groupby(above, indentation)
    enclosing = [margin + next(lines).lstrip() for _, lines in by_depth]
    return set(map(_definition, [*above, *enclosing, *_in_scope(tail, margin)])) - {""}


def _in_scope(lines: Iterable[str], margin: str) -> Iterator[str]:
    """Yield those of the lines, going away from a block, that lie in its scope or an outer one."""
    depth = len(margin)
    for line in lines:
        if len(indentation(line)) <= depth:
            depth = len(indentation(line))
            yield line


def _margin(block: str) -> str:
    """Return the indentation of a block's first line that is not blank."""
    return indentation(next((line for line in lines_of(block) if line.strip()), ""))


def _indented_like(block: str, code: str) -> str:
    """Return `code` indented at least as far as the first line of `block`."""
    margin = _margin(block)
    if code.lstrip("\n").startswith(margin):
        return code
    return textwrap.indent(textwrap.dedent(code), margin)
