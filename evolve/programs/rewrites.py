"""This module applies a rewrite of a program or its block, and keeps changes inside the blocks."""

import itertools
import textwrap

from evolve.programs.edits import EditError, indentation
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import shorten
from evolve_evaluator.program.blocks import Parts, has_markers, is_marker, lines_of, split


def apply_rewrite(parent: str, code: str) -> str:
    """Return the program that results when `code` replaces the parent, or only its blocks.

    `code` may be the whole program or the blocks alone, with or without their markers.
    """
    parts = split(parent)
    if not has_markers(parent):
        return code
    if has_markers(code):
        written = _split(code)
        outside = [line for piece in written.frame for line in _significant_lines(piece)]
        blocks_alone = not outside and len(written.blocks) == len(parts.blocks)
        return parts.joined(written.blocks) if blocks_alone else within_blocks(parent, code)
    if blocks := _unmarked_blocks(parts, code):
        return parts.joined(blocks)
    if len(parts.blocks) > 1:
        raise EditError("the program has several blocks, so a rewrite must keep their markers")
    return parts.joined([_indented_like(parts.blocks[0], code)])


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


def _indented_like(block: str, code: str) -> str:
    """Return `code` indented at least as far as the first line of `block`."""
    margin = indentation(next((line for line in lines_of(block) if line.strip()), ""))
    if code.lstrip("\n").startswith(margin):
        return code
    return textwrap.indent(textwrap.dedent(code), margin)
