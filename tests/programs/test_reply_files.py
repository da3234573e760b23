"""From a reply to a program of several files, and paths in a reply for one file."""

import pytest

from evolve.programs.replies.edits import EditError
from evolve.programs.replies.reading import read_files
from tests.programs.test_replies import END, START, edit, fenced

SOLVER = "import math\n\ndef solve(x):\n    y = x + 1\n    return y\n"
UTIL = "import math\n\ndef half(x):\n    return x / 2\n"
NOTES = "# Notes\n\nBe brief.\nGive units.\n"
FILES = {"src/solver.py": SOLVER, "src/my_util.py": UTIL, "notes.md": NOTES}
CONTEXT = {"check.py": "import math\n\nLIMIT = 10\n"}
NEW_UTIL = UTIL.replace("math", "cmath")
SHARED = edit("import math", "import cmath")
"""This edit's search is in both Python files and in the context."""
IN_SOLVER = edit("    y = x + 1", "    y = x + 2")
NEW_SOLVER = SOLVER.replace("+ 1", "+ 2")
IN_UTIL = edit("    return x / 2", "    return x * 0.5")


def changed(reply, files=FILES, context=CONTEXT):
    """Return only the files that a reply changes."""
    result = read_files(reply, files, False, context)
    return {path: text for path, text in result.items() if text != files[path]}


LABELS = [
    *("{}", "`{}`", "**{}**", "**`{}`**:", "__{}__", "### {}", "## 2. `{}`", "- {}", "{}:", "{}\n"),
    *("File: {}", "**File:** `{}`", "### File 2: {}", "Path: {}", "In `{}`:", "`{}` (updated)"),
    *("./{}", "a/{}", "b/{}", "=== {} ===", "<!-- {} -->", "[{}]"),
    *("src\\my_util.py", "src/my\\_util.py", "my_util.py"),
]


@pytest.mark.parametrize("change", [SHARED, fenced(SHARED, "python"), fenced(NEW_UTIL, "python")])
@pytest.mark.parametrize("label", LABELS)
def test_a_path_on_the_line_before_may_be_written_in_many_ways(label, change):
    reply = f"Idea: go complex\n\n{label.format('src/my_util.py')}\n{change}"
    assert changed(reply) == {"src/my_util.py": NEW_UTIL}


@pytest.mark.parametrize("change", [SHARED, NEW_UTIL])
@pytest.mark.parametrize(
    "opening",
    [
        *("{}", "python:{}", "python {}", 'python title="{}"', "py filename={}"),
        *("python\n{}", "\n{}", "python\n# {}", "python\n# File: {}", "python\n// {}"),
    ],
)
def test_a_path_may_stand_on_a_fence_or_on_its_first_line(opening, change):
    assert changed(fenced(change, opening.format("src/my_util.py"))) == {"src/my_util.py": NEW_UTIL}


@pytest.mark.parametrize("path", ["my dir/a b.py", "größe/数.py", "pkg/__init__.py", "system"])
@pytest.mark.parametrize("label", ["{}", "**{}**", "File: `{}`"])
def test_a_path_may_have_any_letters(path, label):
    files = {"user": "x = 1\n", path: "x = 1\n"}
    assert changed(f"{label.format(path)}\n{edit('x = 1', 'x = 2')}", files) == {path: "x = 2\n"}


def test_all_files_come_back_in_order_with_their_own_line_ends():
    files = {"a.py": "a = 1\r\nb = 1\n", "b.py": "c = 1\r\nd = 1\r\n", "c.py": "e = 1\r\n", "d": ""}
    reply = "c.py\n" + fenced("e = 2\nf = 2\n") + edit("c = 1\nd = 1", "c = 2\nd = 1")
    expected = files | {"b.py": "c = 2\r\nd = 1\r\n", "c.py": "e = 2\r\nf = 2\r\n"}
    assert list(read_files(reply, files, False, {}).items()) == list(expected.items())


BOTH = {"src/solver.py": NEW_SOLVER, "src/my_util.py": NEW_UTIL}
UTIL_REWRITE = f"my_util.py\n{fenced(NEW_UTIL)}"
USAGE = fenced("from src.solver import solve\n\nresult = solve(1)\n", "python")
WAYS = {
    "edits": f"solver.py\n{IN_SOLVER}my_util.py\n{SHARED}",
    "edits in one fence": fenced(f"solver.py\n{IN_SOLVER}\nmy_util.py\n{SHARED}"),
    "an edit without a path": f"my_util.py\n{SHARED}{IN_SOLVER}",
    "under headings": f"## solver.py\nAdd more.\n{IN_SOLVER}## my_util.py\nGo complex.\n{SHARED}",
    "on the opening line": IN_SOLVER + SHARED.replace("SEARCH", "SEARCH my_util.py"),
    "rewrites": f"solver.py\n{fenced(NEW_SOLVER)}{UTIL_REWRITE}",
    "edit, rewrite": fenced(IN_SOLVER) + UTIL_REWRITE,
    "rewrite, edit": UTIL_REWRITE + fenced(IN_SOLVER),
    "a fence left open": f"```python\n{IN_SOLVER}{UTIL_REWRITE}",
    "a fence on the opening line": f"```python {IN_SOLVER}```\n{UTIL_REWRITE}",
    "a stray mark": f"{UTIL_REWRITE}{IN_SOLVER}```\nDone.",
    "usage": f"{IN_SOLVER}{UTIL_REWRITE}Call solver.py so:\n{USAGE}",
    "commands": f"{IN_SOLVER}{UTIL_REWRITE}notes.md\n" + fenced("cat notes.md\n", "bash"),
    "the edit's result": f"{IN_SOLVER}solver.py\n```\n    y = x + 2\n```\n{UTIL_REWRITE}",
    "a quote first": f"{IN_SOLVER}my_util.py\n{fenced(UTIL)}{UTIL_REWRITE}",
    "a quote of context": f"check.py\n```\nLIMIT = 10\n```\n{IN_SOLVER}{UTIL_REWRITE}",
}


@pytest.mark.parametrize("way", WAYS)
def test_one_reply_changes_two_files(way):
    assert changed(WAYS[way]) == BOTH


@pytest.mark.parametrize("form", ["{}", "```\n{}```"])
def test_a_path_holds_for_the_edits_that_follow(form):
    reply = "my_util.py\n" + form.format(IN_UTIL + IN_SOLVER + SHARED)
    assert changed(reply) == BOTH | {"src/my_util.py": NEW_UTIL.replace("/ 2", "* 0.5")}


def test_an_edit_finds_what_an_earlier_one_wrote():
    assert changed(edit("x + 1", "x + 7") + edit("x + 7", "x + 2")) == {"src/solver.py": NEW_SOLVER}


def test_a_search_goes_to_the_file_that_has_it_at_that_indentation():
    files = {"a.py": "x = 1\n", "b.py": "if a:\n    x = 1\n"}
    assert list(changed(edit("    x = 1", "    x = 2"), files)) == ["b.py"]


TWINS = {"a/util.py": "x = 1\n", "b/util.py": "y = 1\n", "c.py": "y = 1\n"}


def test_a_name_that_two_files_share_is_settled_by_the_search():
    assert changed(f"util.py\n{edit('y = 1', 'y = 2')}", TWINS) == {"b/util.py": "y = 2\n"}


def test_a_name_that_two_files_share_does_not_do_for_a_rewrite():
    with pytest.raises(EditError, match=r"any of a/util.py, b/util.py. Give the whole path"):
        changed("util.py\n" + fenced("y = 2\n"), TWINS)


SEVERAL = "several files: src/solver.py, src/my_util.py. Put the file's whole path"
NO_PATH = "path alone on the line before its fence: one of src/solver.py"
FAULTS = {
    "in several files": (SHARED, SEVERAL),
    "named in a sentence": (f"I will now change my_util.py\n{SHARED}", SEVERAL),
    "named in the idea": (f"Idea: my_util.py\n{SHARED}", SEVERAL),
    "named in a list": (f"- solver.py\n- my_util.py\n\nSo:\n{SHARED}", SEVERAL),
    "named in an edit": (edit("Be brief.", "my_util.py") + SHARED, SEVERAL),
    "in no file": (edit("return x / 3", "x"), "(?s)nearest lines, in src/my_util.py, .*x / 2"),
    "not in its file": (f"notes.md\n{edit('Be short.', '')}", "(?s)not in notes.md.*Be brief"),
    "in another file": (f"solver.py\n{IN_UTIL}", "not in src/solver.py, but in src/my_util.py"),
    "twice in its file": (edit("y", "z"), r"\(in src/solver.py\) matches 2 places"),
    "only in context": (edit("LIMIT = 10", ""), "only in check.py, which may not change"),
    "context edited": (f"{IN_SOLVER}check.py\n{SHARED}", "check.py may not change"),
    "context rewritten": (f"{IN_SOLVER}check.py\n{fenced(UTIL)}", "check.py may not change"),
    "empty search": (edit("", "x"), "edit 1 is empty"),
    "rewrite without a path": (fenced(NEW_UTIL, "python"), NO_PATH),
    "rewrite named in a sentence": (f"This is the new {UTIL_REWRITE}", NO_PATH),
    "second without a path": (IN_SOLVER + fenced(NEW_UTIL), "new src/my_util.py .*" + NO_PATH),
    "second without a fence": (f"{IN_SOLVER}notes.md\n{NOTES}More.\n", "new notes.md"),
    "two rewrites": (f"{UTIL_REWRITE}my_util.py\n{fenced(SOLVER)}", "my_util.py, several fences"),
    "a diff": (f"{IN_SOLVER}my_util.py\n```diff\n-a\n+b\n```", "my_util.py, .* a diff"),
    "code as text": (f"my_util.py\n{fenced(NEW_UTIL, 'text')}", "my_util.py, .*labelled as text"),
    "unfinished rewrite": (f"{IN_SOLVER}my_util.py\n```\n{NEW_UTIL}", "ends inside a code fence"),
    "code as prose": ("notes.md\n" + USAGE, "notes.md, .*not all inside a fence labelled md"),
    "endless kinds of fence": ("".join(fenced("x\n", "", "~" * n) for n in range(3, 30)), "kinds"),
    "no change": ("I cannot help.", "neither an edit nor a program"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_with_its_file(fault):
    reply, message = FAULTS[fault]
    with pytest.raises(EditError, match=message):
        changed(reply)


@pytest.mark.parametrize("change", [IN_SOLVER, edit("", "x = 1"), fenced("x = 1\n")])
@pytest.mark.parametrize(
    "label", ["new.py", "lib/solver.py", "../src/solver.py", "/etc/hosts", "File: Makefile"]
)
def test_no_file_may_be_added(label, change):
    name = label.removeprefix("File: ")
    with pytest.raises(EditError, match=f"{name} is not a file.*only src/solver.py, src/my_util"):
        changed(f"{label}\n{change}")


@pytest.mark.parametrize("line", ["`np.linalg.solve`:", "**Before/After**", "`self.h`", "Python"])
def test_a_name_from_the_code_is_not_a_path(line):
    assert changed(f"{line}\n{IN_SOLVER}") == {"src/solver.py": NEW_SOLVER}


@pytest.mark.parametrize("label", ["", "b.py\n"])
def test_an_empty_search_writes_an_empty_file(label):
    assert changed(label + edit("", "y = 1"), {"a.py": "x = 1\n", "b.py": ""}) == {
        "b.py": "y = 1\n"
    }


def test_a_path_in_a_comment_stays_if_the_file_has_it():
    files = {"a.py": "# a.py\nx = 1\n", "b.py": ""}
    assert changed(fenced("# a.py\nx = 2\n"), files) == {"a.py": "# a.py\nx = 2\n"}


LISTS = {"a.py": "x = 1\n", "b.py": "y = 1\n", "order.txt": "a.py\nb.py\n"}


@pytest.mark.parametrize("text", ["b.py\na.py\n", "Use:\n\na.py\n```python\nx = 5\n```\n"])
def test_a_path_in_a_files_own_text_is_text(text):
    assert changed(f"order.txt\n{fenced(text)}", LISTS) == {"order.txt": text}


def test_a_files_own_first_line_does_not_send_it_to_another():
    with pytest.raises(EditError, match="path alone on the line"):
        changed(fenced("a.py\nc.py\n"), LISTS)


MARKED = {"a.py": f"w = 0\n{START}x = 1\n{END}", "b.py": "y = 1\n"}


def test_each_file_is_bound_by_its_own_markers():
    reply = "a.py\n" + fenced("x = 2\n") + "b.py\n" + fenced("z = 2\n")
    assert changed(reply, MARKED) == {"a.py": MARKED["a.py"].replace("1", "2"), "b.py": "z = 2\n"}


def test_a_change_outside_the_blocks_names_its_file():
    with pytest.raises(EditError, match=r"for a.py, it changes code outside the blocks"):
        changed(edit("w = 0", "w = 1"), MARKED)


LONG = "".join(f"def {name}(x):\n    x += 1\n    return x\n\n" for name in ("one", "two", "three"))
ONE = "def one(x):\n    return x + 2\n"


@pytest.mark.parametrize("others", [{}, {"b.py": ""}])
@pytest.mark.parametrize(
    ("code", "cause"),
    [
        *[
            (f"{LONG}{line}\n", "leaves lines out")
            for line in (
                *("# ... rest unchanged", "# ...", "// ... existing code ...", "... (unchanged)"),
                *("# The rest of the file remains the same", "# (other functions as before)"),
            )
        ],
        ("    x += 2\n    return x\n", "starts in the middle"),
        (ONE, "only a part, without `two`"),
        ("print(one(1))\n", "only a part, without `one`"),
    ],
)
def test_a_fragment_does_not_replace_a_file(code, cause, others):
    with pytest.raises(EditError, match=f"{cause}.*give all of the new"):
        changed(f"a.py\n{fenced(code)}", {"a.py": LONG} | others)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (LONG + "def run(x):\n    return one(two(three(x)))\n", "def run(x):\n    return x + 3\n"),
        (LONG, "def add(x, n):\n    return x + n\n"),
        (LONG, LONG + "# Leave the rest of the list unchanged.\nclass A:\n    ...\n"),
        (LONG + "# ...\n", LONG + "# ...\nx = 1\n"),
    ],
)
def test_a_whole_file_may_be_short_or_have_dots(old, new):
    assert changed(f"a.py\n{fenced(new)}", {"a.py": old, "b.py": ""}) == {"a.py": new}


@pytest.mark.parametrize("label", ["", "text", "markdown"])
@pytest.mark.parametrize("suffix", ["", ".txt"])
def test_texts_follow_each_other_without_a_blank_line(suffix, label):
    new = {f"system{suffix}": "Be exact.\n", f"user{suffix}": "Question:\n"}
    reply = "".join(f"{path}\n{fenced(text, label)}" for path, text in new.items())
    assert changed(reply, dict.fromkeys(new, "Old.\n")) == new


@pytest.mark.parametrize("label", ["text", "markdown", "python"])
def test_any_fence_holds_a_file_without_a_suffix(label):
    assert changed(fenced("New.\n", label), {"prompt": "Old.\n"}) == {"prompt": "New.\n"}


def test_code_is_preferred_for_a_file_without_a_suffix():
    reply = fenced("ls\n", "sh") + "\n" + fenced("a long listing\n", "text")
    assert changed(reply, {"run": "pwd\n"}) == {"run": "ls\n"}


ALONE = {"solver.py": SOLVER}


@pytest.mark.parametrize("form", ["{0}\n```python\n{1}```", "```\n{0}\n{1}```", "{0}\n{1}"])
@pytest.mark.parametrize("change", [IN_SOLVER, NEW_SOLVER])
@pytest.mark.parametrize("name", ["solver.py", "solution.py", "src/main.py"])
def test_the_only_file_may_go_by_any_name(name, change, form):
    assert changed(form.format(name, change), ALONE) == {"solver.py": NEW_SOLVER}


@pytest.mark.parametrize("change", [IN_SOLVER, fenced(NEW_SOLVER)])
@pytest.mark.parametrize(
    ("before", "cause"),
    [
        ("check.py", "check.py may not change"),
        ("config.json", "config.json is not a file"),
        ("../other.py", "other.py is not a file"),
        (f"solver.py\n{fenced(NEW_SOLVER)}helper.py", "helper.py is not a file"),
    ],
)
def test_the_only_file_is_not_taken_for_one_that_is_plainly_another(before, cause, change):
    with pytest.raises(EditError, match=f"{cause}.*Change only solver.py"):
        changed(f"{before}\n{change}", ALONE)


def test_a_search_in_the_context_is_named_beside_one_file_too():
    with pytest.raises(EditError, match=r"only in check.py, which may not change"):
        changed(edit("LIMIT = 10", ""), ALONE)


def test_a_sample_of_input_may_stand_beside_the_only_file():
    reply = f"{fenced(NEW_SOLVER)}\ninput.txt\n" + fenced("1 2 3\n" * 50)
    assert changed(reply, ALONE) == {"solver.py": NEW_SOLVER}


MANY = {f"pkg/m{n}.py": f"value_{n} = 0\n" + "pass\n" * 200 for n in range(500)}


def test_a_thousand_edits_find_their_files_among_hundreds():
    edits = [edit(f"value_{n} = {k}", f"value_{n} = {k + 1}") for k in (0, 1) for n in range(500)]
    assert changed("".join(edits), MANY) == {p: t.replace("= 0", "= 2") for p, t in MANY.items()}


def test_a_message_lists_only_a_few_of_many_files():
    with pytest.raises(EditError, match=r"pkg/m7.py and 492 more"):
        changed(edit("pass", "x"), MANY)


def test_a_mark_of_the_outline_is_not_taken_for_text():
    with pytest.raises(EditError, match="12 lines left out"):
        read_files("```text\nNew.\n[12 lines left out]\n```", {"a.txt": "Old.\n"}, False, {})
