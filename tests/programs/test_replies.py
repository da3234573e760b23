"""From a reply to a program."""

import pytest

from evolve.programs.replies.edits import EditError
from evolve.programs.replies.reading import read_files, read_idea
from evolve_evaluator.program.blocks import split
from tests.support import PROGRAM

TWO = PROGRAM.replace("1.0", "2.0")
START, END = "# EVOLVE-BLOCK-START\n", "# EVOLVE-BLOCK-END\n"
BLOCK = "def guess():\n    return 2.0\n"


def read_program(reply, parent, cut_off, suffix=".py"):
    path = f"program{suffix}"
    return read_files(reply, {path: parent}, cut_off, {})[path]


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
    "endless edits": (edit("1.0", "a" * 10**5 + " 1.0") * 40, "too many. Give fewer"),
    "endless search": (edit("1.0", "a\n" * 2000) + edit("a\n" * 999, "b"), "with a rarer line"),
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


def fenced(text, label="", fence="```"):
    return f"{fence}{label}\n{text}{fence}\n"


@pytest.mark.parametrize(
    ("line", "search"),
    [
        ("max_steps = 100", "    steps = 10"),
        ("max_steps = 10", "steps = 10"),
        ("steps = 100", "steps = 10"),
        ("größe = 1", "ße = 1"),
        *[("x = 1.5", part) for part in ("x = 1", "x = 1.", ".5", "5")],
        *[("x = 2e-7", part) for part in ("x = 2", "x = 2e", "-7", "7")],
        ("x = 2.e7", "x = 2."),
    ],
)
def test_a_search_does_not_match_inside_a_word_or_a_number(line, search):
    with pytest.raises(EditError, match=r"part of a longer word or number.*\n" + line):
        read_program(edit(search, "y"), f"{line}\n", False)


@pytest.mark.parametrize(
    ("line", "search", "changed"),
    [
        ("f(max_steps=100, steps=10)", "steps=10", "f(max_steps=100, Y)"),
        ("x = a.b+1", ".b+", "x = aY1"),
        ("for i in 0..10 {", "10", "for i in 0..Y {"),
        ("Count to 10.", "10", "Count to Y."),
        (r'"one\ntwo"', "two", r'"one\nY"'),
        ("请回答问题", "回答", "请Y问题"),
    ],
)
def test_a_search_matches_whole_words_inside_a_line(line, search, changed):
    assert read_program(edit(search, "Y"), line, False) == changed


HEAD = '"""Guesses."""\nimport math\n\ndef half(x):\n    return x / 2\n\n'
ANSWER = "\ndef answer():\n    return guess()\n"
TAIL = ANSWER + '\nif __name__ == "__main__":\n    print(answer())\n'
FRAMED = f"{HEAD}{START}def guess():\n    return 1.0\n{END}{TAIL}"
C_LOOP = "    for (;;) {\n        n++;\n    }\n"
C_MAIN = "int main() {\n    return f(1);\n}\n"
C = f"#include <math.h>\nint f(int n) {{\n// {START}    n--;\n// {END}}}\n{C_MAIN}"
METHOD = f"class A:\n    {START}    x = 1\n    {END}class B:\n    def f(self): ...\ndef g(): ...\n"


@pytest.mark.parametrize(
    "code",
    [HEAD + BLOCK, BLOCK + TAIL, BLOCK + ANSWER, HEAD[HEAD.index("import") :] + BLOCK + ANSWER],
)
def test_frame_that_is_repeated_beside_the_block_is_dropped(code):
    assert read_program(fenced(code), FRAMED, False) == FRAMED.replace("1.0", "2.0")


@pytest.mark.parametrize(
    ("code", "line"),
    [
        (HEAD + BLOCK + TAIL.replace("answer():", "answer() -> float:"), "def answer"),
        (HEAD.replace("x / 2", "0.5 * x") + BLOCK + TAIL, "def half"),
        (ANSWER + BLOCK, "def answer"),
        (BLOCK + "if __name__ == '__main__':\n    answer()\n", "if __name__"),
        (START + HEAD + BLOCK + TAIL + END, "def half"),
    ],
)
def test_frame_that_is_changed_or_moved_into_the_block_is_refused(code, line):
    with pytest.raises(EditError, match=f"outside the blocks, at `{line}.*Give only the lines"):
        read_program(fenced(code), FRAMED, False)


@pytest.mark.parametrize(
    ("parent", "code", "suffix"),
    [
        (C, f"int f(int n){{\n{C_LOOP}}}\n", ".c"),
        (f"def f(x):\n{START}    x += 1\n{END}", "def f(x: int):\n    x += 2\n", ".py"),
        (
            f"{START}x = 1\n{END}y = x\nz = y\nprint(z)\n",
            "x = 2\ny = x\nz = y\nprint( z )\n",
            ".py",
        ),
        (f"You are a tutor.\n{START}Answer.\n{END}", "You are a good tutor.\nThink.\n", ".md"),
        (FRAMED, TAIL, ".py"),
    ],
)
def test_a_pasted_frame_of_any_shape_is_refused(parent, code, suffix):
    with pytest.raises(EditError, match="outside the block"):
        read_program(fenced(code), parent, False, suffix)


@pytest.mark.parametrize("code", ["for (;;) {\n    n++;\n}\n", f"int f(int n) {{\n{C_LOOP}}}\n"])
def test_a_closing_brace_is_dropped_only_with_the_line_that_opened_it(code):
    assert read_program(fenced(code), C, False, ".c") == C.replace("    n--;\n", C_LOOP)


@pytest.mark.parametrize(
    ("parent", "block"),
    [
        (FRAMED, "import math\n" + BLOCK),
        (FRAMED, "def guess():\n    def half(x):\n        return x\n    return half(2)\n"),
        (METHOD, "    def f(self): ...\n    def g(self): ...\n"),
        (f"import a\n{START}x = 1\nstep()\n{END}step()\n", "x = 2\nstep()\n"),
    ],
)
def test_a_block_may_share_lines_and_names_with_the_frame(parent, block):
    assert split(read_program(fenced(block), parent, False)).blocks == [block]


PROMPT = "# Tutor\n\nAnswer the question.\n"
STEPS = "Answer step by step.\n"
SAMPLE = "The ball falls for 2 s, and so it lands at about 20 m/s.\n"
INNER, JSON = fenced("x\n"), fenced("{}\n", "json")
FORM = f"In this form:\n{INNER}"
TEXTS = {
    "labelled": f"In this form:\n\n{JSON}\nGive units.\n",
    "labelled, tight": f"In this form\n{JSON}Give units.\n",
    "unlabelled": f"In this form:\n\n{INNER}\nGive units.\n",
    "under a heading": f"## Form\n{INNER}\nGive units.\n",
    "at the end": FORM,
    "two": f"Turn:\n{INNER}\ninto:\n{JSON}\nGive units.\n",
    "two deep": f"Say:\n{fenced(JSON, 'markdown')}Give units.\n",
    "two deep, unlabelled": f"Say:\n{fenced(FORM, 'markdown')}\nGive units.\n",
    "in a list": "1. Say:\n   ```\n   x\n   ```\n2. Stop.\n",
    "thinking tags": "Reply with\n<reasoning>why</reasoning>\nand a number.\n",
}


@pytest.mark.parametrize("fence", ["```", "````", "~~~"])
@pytest.mark.parametrize("label", ["", "markdown"])
@pytest.mark.parametrize("text", TEXTS)
def test_a_text_keeps_the_fences_inside_it(text, label, fence):
    reply = f"Idea: a form\n\n{fenced(TEXTS[text], label, fence)}\nThat should help."
    assert read_program(reply, PROMPT, False, ".md") == TEXTS[text]


@pytest.mark.parametrize("inner", ["```\nx\n```", "```json\n{}\n```", "```json", "```"])
@pytest.mark.parametrize("form", ["```python\n{}```\nIt prints\n```\n1\n```", "```\n{}```", "{}"])
def test_python_keeps_a_fence_inside_a_string(inner, form):
    code = f'q = \'"""\'  # It\'s \'\'\' here.\nask = """Say\n{inner}\n"""\n'
    assert read_program(form.format(code), "ask = ''\n", False) == code


def test_another_language_keeps_a_fence_inside_a_string():
    code = f'let ask = r#"Say:\n{INNER}\nor\n{JSON}"#;\n'
    assert read_program(fenced(code, "rust"), "let ask = 1;\n", False, ".rs") == code


@pytest.mark.parametrize("gap", ["", "\n", "It gives:\n", "\nIt gives\n\n", "\n**Output:**\n"])
@pytest.mark.parametrize("sample_label", ["", "text", "console"])
@pytest.mark.parametrize(
    ("suffix", "label", "code"),
    [(".py", "python", "x = 2\n"), (".c", "c", "int x;\n"), (".md", "markdown", STEPS)],
)
def test_a_sample_of_output_is_neither_merged_nor_taken(suffix, label, code, sample_label, gap):
    reply = fenced(code, label) + gap + fenced(SAMPLE, sample_label)
    assert read_program(reply, "x\n", False, suffix) == code


@pytest.mark.parametrize("suffix", [".txt", ".md", ".prompt"])
@pytest.mark.parametrize("label", ["text", "plaintext", "Markdown", "txt", ""])
def test_prose_may_come_in_a_text_fence(label, suffix):
    assert read_program(f"Here it is:\n{fenced(STEPS, label)}", PROMPT, False, suffix) == STEPS


def test_a_text_fence_is_not_taken_for_code():
    with pytest.raises(EditError, match=r"labelled as text.*```py"):
        read_program(fenced(SAMPLE, "text"), PROGRAM, False)


DIFF = f"--- a/p\n+++ b/p\n@@ -1,2 +1,2 @@\n {START}-old\n+new\n {END}"


@pytest.mark.parametrize("suffix", [".py", ".txt"])
@pytest.mark.parametrize(
    "reply",
    [
        *[fenced(DIFF, label) for label in ("diff", "text", "")],
        fenced("-old\n+new\n", "diff"),
        *[fenced("$ python p.py\n3\n", label) for label in ("console", "text", "bash", "")],
    ],
)
def test_a_diff_or_a_transcript_never_becomes_a_program(reply, suffix):
    with pytest.raises(EditError, match="a diff or a program's output"):
        read_program(reply, PROMPT, False, suffix)


UNCLEAR = {
    "inner fence or two fences": (fenced(f"Say\n{INNER}Stop.\n"), "not clear where"),
    "one closes two": (f"```markdown\nSay:\n{JSON}", "ends inside"),
    "two texts": (fenced(STEPS, "text") + "\nOr:\n" + fenced(SAMPLE, "text"), "several fences"),
    "no outer fence": (TEXTS["labelled"], "not all inside"),
    "no outer fence, no label": (PROMPT + TEXTS["unlabelled"], "not all inside"),
}


@pytest.mark.parametrize("case", UNCLEAR)
def test_prose_that_cannot_be_read_with_certainty_is_refused(case):
    reply, cause = UNCLEAR[case]
    with pytest.raises(EditError, match=f"{cause}.*one fence, made of more backticks"):
        read_program(reply, PROMPT, False, ".md")


@pytest.mark.parametrize(
    ("search", "replace"),
    [
        ("```json\n{}\n```", "```yaml\na: 1\n```"),
        ("```json\n{}\n```", "a"),
        ("Stop.", "```\na\n```"),
    ],
)
def test_an_edit_keeps_the_fences_that_belong_to_the_text(search, replace):
    parent = "Say:\n```json\n{}\n```\nStop.\n"
    changed = read_program(edit(search, replace), parent, False, ".md")
    assert changed == parent.replace(search, replace)
