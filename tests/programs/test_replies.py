"""From a reply to a program."""

import pytest

from evolve.programs.edits import EditError
from evolve.programs.replies import read_idea, read_program
from tests.support import PROGRAM

TWO = PROGRAM.replace("1.0", "2.0")
START, END = "# EVOLVE-BLOCK-START\n", "# EVOLVE-BLOCK-END\n"
BLOCK = "def guess():\n    return 2.0\n"


def edit(search, replace):
    return f"<<<<<<< SEARCH\n{search}\n=======\n{replace}\n>>>>>>> REPLACE\n"


PLAIN = edit("    return 1.0", "    return 2.0")
FORMS = {
    "plain": PLAIN,
    "trailing spaces": PLAIN.replace("\n", "  \n").replace("2.0  ", "2.0"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "dedented": edit("return 1.0", "return 2.0"),
    "indented": edit("  def guess():\n      return 1.0", "  def guess():\n      return 2.0"),
    "fenced": f"Here:\n```diff\n{PLAIN}```\nDone.",
    "fences inside": edit("```python\n    return 1.0\n```", "```python\n    return 2.0\n```"),
    "blank edges": edit("\n    return 1.0\n", "\n    return 2.0\n"),
    "part of a line": edit("1.0", "2.0"),
    "in turn": edit("1.0", "7.0") + edit("7.0", "2.0"),
    "after thinking": f"<think>{edit('1.0', '9.0')}</think>{PLAIN}",
    "whole": f"```python\n{TWO}```",
    "whole, spaced otherwise": "```\n" + TWO.replace("math\n", "math  \n\n") + "```",
    "whole, no markers": "```\n" + TWO.replace(START, "").replace(END, "") + "```",
    "whole, no fence": f"Idea: two\n\n{TWO}",
    "block": f"Use `2.0`:\n```\n2.0\n```\nso:\n~~~py\n{BLOCK}~~~\n```text\n{'log ' * 30}\n```",
    "block with markers": f"```\n{START}{BLOCK}{END}```",
    "block, no fence": BLOCK,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_program(form):
    assert read_program(FORMS[form], PROGRAM, cut_off=False) == TWO


FAULTS = {
    "missing": (edit("    return 1.00 ", "x"), "(?s)not in the program.*nearest.*return 1.0\n"),
    "ambiguous": (edit("return", "yield"), "matches 2 places"),
    "second is missing": (PLAIN + edit("nothing", "x"), "no edit was applied.*edit 2"),
    "empty": (edit("", "x"), "is empty"),
    "outside": (
        edit("    return guess()", "    return 3.25"),
        "outside the blocks, at `return 3.25`",
    ),
    "marker dropped": (edit(END.strip(), ""), "markers are broken"),
    "block widened": (edit("    return 1.0", f"    pass\n{END}x = 1\n{START}"), "adds or removes"),
    "rewrite outside": ("```\n" + TWO.replace("math", "os") + "```", "outside the blocks"),
    "unfinished edit": (PLAIN + PLAIN[:30], "edit 2 has no line >>>"),
    "unfinished fence": (f"```python\n{BLOCK}", "ends inside a code fence"),
    "prose": ("I cannot help.", "neither an edit nor a program"),
    "only thinking": (f"<think>{PLAIN}", "neither"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_applies_nothing_and_is_named(fault):
    reply, message = FAULTS[fault]
    with pytest.raises(EditError, match=message):
        read_program(reply, PROGRAM, cut_off=False)


def test_a_reply_that_was_cut_off_is_not_applied_in_part():
    with pytest.raises(EditError, match="cut off"):
        read_program(PLAIN, PROGRAM, cut_off=True)


def test_several_blocks_in_another_language():
    source = "int a;\n// EVOLVE-BLOCK-START\nint b;\n// EVOLVE-BLOCK-END\nint c;\n" * 2
    changed = source.replace("int b;", "long b;")
    unmarked = "".join(line for line in changed.splitlines(True) if "EVOLVE" not in line)
    for code in (changed, unmarked):
        assert read_program(f"```c\n{code}```", source, False) == changed
    with pytest.raises(EditError, match="several blocks"):
        read_program("```c\nlong b;\n```", source, False)
    with pytest.raises(EditError, match=r"2 places \(lines 3, 8\)"):
        read_program(edit("int b;", "long b;"), source, False)


def test_without_markers_all_may_change_and_an_inner_block_keeps_its_indentation():
    assert read_program("```\ny = 2\n```", "x = 1\n", False) == "y = 2\n"
    inner = f"def f():\n    {START}    x = 1\n    {END}    return x\n"
    assert read_program("```\nx = 2\n```", inner, False) == inner.replace("1", "2")


@pytest.mark.parametrize("opening", ["**Idea:** go\x1b on", "go\x1b\non\n"])
def test_the_idea_is_its_own_line_or_else_the_prose_before_the_code(opening):
    assert read_idea(f"{opening}\n{PLAIN}") == "go\\x1b on"
