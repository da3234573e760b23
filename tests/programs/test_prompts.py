"""What a model is told of a program: its files, its context, its commands and its cases."""

import itertools
import re
from dataclasses import replace

import pytest

from evolve import InputError
from evolve.config.templates import load_templates
from evolve.population.candidate import Candidate, Evaluation
from evolve.population.request import Attempt, Request
from evolve.programs.prompting.outline import sections_of, with_gaps
from evolve.programs.prompting.prompts import Prompter
from evolve.programs.replies.edits import Edit, apply_edits
from evolve.programs.summary import CaseCounts, ProgramSummary, content_of, objectives_of
from evolve_evaluator.program.settings import ProgramSettings
from tests.support import DATA

FILES = {"src/main.c": "int main() {\r\n  return step();\r\n}\r\n", "tune.py": "RATE = 1\n"}
ONE = {"solve.py": "def solve():\n    return 1\n"}
BLOCK = "# EVOLVE-BLOCK-START\nRATE = 1\n# EVOLVE-BLOCK-END\n"
RULES = {"timeout": 9, "memory_mb": 99, "network": False, "tuning": False, "packages": []}
MARK = re.compile(r"\[[\d,]+ lines? left out\]")


def program(files, id=1, score=1.0, status="ok", layer=3, metrics=None, **evaluation):
    metrics = {"score": score, "lines": 1} | (metrics or {})
    return Candidate(content_of(files), Evaluation(layer, status, metrics, **evaluation), id)


def prompter(files, templates=None, settings=None, description="Be quick.", **summary):
    settings = ProgramSettings(max_characters=50_000, **settings or {})
    objectives = objectives_of(settings.objectives)
    summary = ProgramSummary(description, "", None, ".py", objectives, tuple(files), **summary)
    return Prompter(templates or load_templates(None), summary, settings, program(files), **RULES)


def drafts(prompter, parent, best=None, task="refine", number=5, **request):
    request = Request(task, 0, (parent,), best or parent, number=number, **request)
    for system, user in prompter.drafts(request, False, True):
        yield system["content"], user["content"]


def system_for(files, **task):
    return next(drafts(prompter(files, **task), program(files)))[0]


def request_for(prompter, parent, **request):
    return next(drafts(prompter, parent, **request))[1]


def function(name, lines=12):
    body = "".join(f"    x = x * {n} + len('{name}')\n" for n in range(lines))
    return f"def {name}(x):\n{body}    return x\n"


def module(name, functions=20):
    return "\n\n".join(function(f"{name}_{n}") for n in range(functions))


def package(count):
    return {f"pkg/m{n}.py": module(f"m{n}") for n in range(count)}


def test_each_file_stands_under_its_path_in_a_fence_of_its_language():
    request = request_for(prompter(FILES), program(FILES))
    assert "\n\nsrc/main.c\n```c\nint main() {\n  return step();\n}\n```\n" in request
    assert "\n\ntune.py\n```python\nRATE = 1\n```\n" in request


def test_a_file_that_holds_fences_gets_a_longer_one():
    files = FILES | {"a.md": "```\nx\n```\n"}
    assert "a.md\n````markdown\n```\nx\n```\n````" in request_for(prompter(files), program(files))


@pytest.mark.parametrize(
    ("task", "shown"),
    [({}, False), ({"context": {"a.h": "int a;"}}, True), ({"settings": {"command": "x"}}, True)],
)
def test_one_file_has_its_path_only_beside_context_or_a_command(task, shown):
    assert ("solve.py\n```python" in request_for(prompter(ONE, **task), program(ONE))) == shown


def test_the_model_is_told_how_to_answer_for_several_files():
    system = system_for(FILES | {"tune.py": BLOCK})
    assert "path/of/the/file\n<<<<<<< SEARCH" in system
    assert "no file can be added" in system
    assert "A file without them may change anywhere" in system
    assert "SEARCH" not in system_for(FILES, settings={"edits": False})


def test_a_rival_is_a_diff_of_the_files_that_differ():
    best = program(FILES | {"tune.py": "RATE = 2\n"}, 2, 5.0)
    request = request_for(prompter(FILES), program(FILES), best=best)
    assert (
        "```diff\n--- tune.py\n+++ tune.py\n@@ -1,2 +1,2 @@\n-RATE = 1\n+RATE = 2\n```" in request
    )


def test_the_diff_of_a_long_file_has_its_changes_at_both_ends():
    files = {"big.py": "A = 1\n" + module("big", 300) + "Z = 1\n"}
    best = program({"big.py": "A = 2\n" + module("big", 300) + "Z = 2\n"}, 2, 5.0)
    shown = request_for(prompter(files), program(files), best=best).split("```")[1]
    assert re.findall(r"(?m)^[-+].*", shown) == ["-A = 1", "+A = 2", "-Z = 1", "+Z = 2"]


@pytest.mark.parametrize("content", ["", dict.fromkeys(FILES, "")])
def test_without_a_start_each_file_is_asked_for_in_full(content):
    nothing = Candidate(content, Evaluation(1, "rejected"))
    request = request_for(prompter(dict.fromkeys(FILES, "")), nothing)
    assert "# The parent" not in request
    assert request.endswith("in full, in a fence under its path: src/main.c, tune.py")


def test_a_missing_file_is_asked_for_until_it_is_written():
    files = FILES | {"new.py": "", "__init__.py": ""}
    asking = prompter(files, missing=("new.py",))
    assert request_for(asking, program(files)).endswith("under its path: new.py")
    assert "in full" not in request_for(asking, program(files | {"new.py": "A = 1\n"}))


def test_context_shrinks_to_an_outline_and_to_names_before_the_program_does():
    stages = []
    for system, request in drafts(prompter(ONE, context={"lib.py": module("lib")}), program(ONE)):
        assert ONE["solve.py"] in request
        assert "You cannot change them" in system
        stages.append((module("lib") in system, "def lib_19(x):" in system, "lib.py" in system))
    assert list(dict.fromkeys(stages)) == [(1, 1, 1), (0, 1, 1), (0, 0, 1)]


def test_the_system_message_is_the_same_in_every_request():
    asking = prompter(ONE, context=package(40))
    failed = program(ONE, 2, status="rejected", error="pkg/m33.py:4: wrong")
    assert next(drafts(asking, program(ONE)))[0] == next(drafts(asking, failed, number=8))[0]


def test_a_context_file_may_have_a_stray_marker():
    context = {"notes.md": "# EVOLVE-BLOCK-START\n"}
    assert context["notes.md"] in system_for(ONE, context=context)


OUTLINES = {
    "a.py": """\
import collections, itertools
+LIMIT: int = 3
+class Tour(Base):
    '''A tour (of cities), and no more.'''
+    @cached
+    async def length(
+        self, closed
+    ) -> float:
        def inner(a_long_name): pass
        return inner(closed)
""",
    "a.cpp": """\
#include <unordered_map>
+#define LIMIT 3
+struct Tour {
  std::vector<int> cities_in_order;
+  double length(bool closed,
+                int from) const {
    if (closed) { report(cities_in_order); }
    return sum(from);
  }
};
+struct Tour *make(int n) {
  prepare_the_cities(n);
}
""",
    "a.rs": """\
+impl<T> Tour<T> {
+    pub(crate) fn length<U>(&self) -> f64 {
        let total = sum(&self.cities);
    }
}
""",
    "a.go": """\
+func (t *Tour) Length() float64 {
\treturn sum(t.citiesInOrder)
}
""",
    "a.md": """\
+# Tours
A tour visits every city (once).
+Length
+------
It is the sum of the steps.
""",
}


@pytest.mark.parametrize("path", OUTLINES)
def test_an_outline_has_the_definitions_or_headings_as_they_stand(path):
    text = re.sub(r"(?m)^\+", "", OUTLINES[path])
    outline = with_gaps(text, [(each.start, each.head_end) for each in sections_of(path, text)])
    shown = [line for line in outline.splitlines() if not MARK.fullmatch(line)]
    assert shown == re.findall(r"(?m)^\+(.*)", OUTLINES[path])


def test_the_marks_count_the_lines_that_are_left_out_and_shown_lines_can_be_edited():
    files = {"big.py": module("big", 500)}
    code = request_for(prompter(files), program(files)).split("```")[1].removeprefix("python\n")
    left_out = sum(int(n.replace(",", "")) for n in re.findall(r"\[([\d,]+) line", code))
    shown = [line for line in code.splitlines() if not MARK.fullmatch(line)]
    assert len(shown) + left_out == len(files["big.py"].splitlines())
    head = re.search(r"(def .*)\n\[", code)[1]
    edited = apply_edits(files, {}, [Edit([head], ["new"])], set())
    assert "\nnew\n" in "\n" + edited["big.py"]


def test_a_program_that_does_not_fit_has_some_files_whole_and_the_others_in_outline():
    files = package(30)
    request = request_for(prompter(files), program(files))
    assert 12 <= sum(text in request for text in files.values()) < 30
    assert all(f"def m{n}_19(x):" in request for n in range(30))
    assert "answer with edits" in request


def test_a_program_that_fits_is_not_called_abridged_in_any_draft():
    assert not any("left out" in each[1] for each in drafts(prompter(ONE), program(ONE)))


def test_the_form_of_an_edit_is_given_where_a_rewrite_cannot_be_asked_for():
    files = package(30)
    assert "<<<<<<< SEARCH" in request_for(
        prompter(files, settings={"edits": False}), program(files)
    )


def test_every_file_is_whole_in_turn_even_where_many_others_have_changed():
    files = package(40)
    changed = files | {path: files[path] + "A = 1\n" for path in list(files)[:20]}
    asking = prompter(files)
    seen = "".join(request_for(asking, program(changed), number=n) for n in range(6))
    assert [path for path, text in changed.items() if text not in seen] == []


def test_every_definition_of_one_large_file_is_whole_in_turn():
    files = {"big.py": module("big", 700)}
    seen = "".join(request_for(prompter(files), program(files), number=n) for n in range(3))
    assert [n for n in range(700) if function(f"big_{n}") not in seen] == []


@pytest.mark.parametrize("reason", ["error", "feedback", "description", "change"])
def test_a_file_that_matters_is_whole_in_every_request(reason):
    files, said = package(60), {reason: "Look at /tmp/copy/pkg/m41.py."}
    asking = prompter(files, description=said.pop("description", ""))
    if said.pop("change", None):
        files = files | {"pkg/m41.py": files["pkg/m41.py"] + "A = 1\n"}
    for number in range(4):
        assert files["pkg/m41.py"] in request_for(asking, program(files, **said), number=number)


@pytest.mark.parametrize(
    "error",
    ["in big_400", "big.py:6403:1: bad", "SyntaxError in line 6403", "x * 3 + len('big_400')"],
)
def test_the_definition_that_an_error_points_at_is_whole_in_a_short_draft(error):
    files = {"big.py": module("big", 500)}
    failed = program(files, status="rejected", error=error)
    assert function("big_400") in list(drafts(prompter(files), failed))[-3][1]


def test_a_changed_or_named_definition_of_one_large_file_is_whole_in_every_request():
    files, changed = {"big.py": module("big", 900)}, function("big_400", 13)
    parent = program({"big.py": files["big.py"].replace(function("big_400"), changed)})
    asking = prompter(files, description="Speed up big_800.")
    for number in range(3):
        request = request_for(asking, parent, number=number)
        assert changed in request
        assert function("big_800") in request


def test_the_repair_of_an_edit_shows_the_file_that_it_was_meant_for():
    files = package(60)
    reply = Candidate(
        "", Evaluation(1, "rejected", error="no match"), 2, proposal="pkg/m41.py\n<<<"
    )
    for number in range(4):
        asked = {"task": "repair", "broken": Attempt(reply), "number": number}
        assert files["pkg/m41.py"] in request_for(prompter(files), program(files), **asked)


def test_a_block_stays_whole_with_its_markers_while_what_is_around_it_is_outlined():
    files = {"big.py": module("before", 60) + BLOCK + module("after", 60)}
    requests = [request for _, request in drafts(prompter(files), program(files))]
    assert "def before_30(x):" in requests[0]
    assert all(BLOCK in request for request in requests)


LARGE = {
    "many files": lambda: package(250),
    "tiny files": lambda: {f"pkg/m{n}.py": "A = 1\n" for n in range(9000)},
    "one file": lambda: {"big.py": module("big", 5000)},
    "one line": lambda: {"big.json": "[" + "1, " * 700_000 + "1]"},
    "long lines": lambda: {"big.c": ("a " * 1000 + "\n") * 1000},
    "no headings": lambda: {"big.txt": "Some words.\n" * 170_000},
}


@pytest.mark.parametrize("shape", LARGE)
def test_the_drafts_of_a_huge_program_start_bounded_and_end_tiny(shape):
    files = LARGE[shape]()
    sizes = [len(request) for _, request in drafts(prompter(files), program(files))]
    assert 80_000 < sizes[0] < 160_000
    assert all(later <= size for size, later in itertools.pairwise(sizes))
    assert sizes[-1] < 1200


def test_files_that_have_no_room_are_named_and_then_counted():
    files = package(250)
    _, request = list(drafts(prompter(files), program(files)))[-1]
    names, count = re.search(r"Not shown: (.*), (\d+) more files\.", request).groups()
    assert request.count("```python") + len(names.split(", ")) + int(count) == 250


def test_the_commands_are_told():
    commands = {"build": "cc -O2 a.c", "check": "make test", "command": "./a.out < {case}"}
    system = system_for(FILES, settings=commands)
    assert "built with:\n    cc -O2 a.c\n" in system
    assert "check passes:\n    make test\n" in system
    assert "{case} is the path of a case:\n    ./a.out < {case}\n" in system


def test_the_rules_for_cases_are_told():
    system = system_for(ONE, case_counts=CaseCounts(12, 0, 7))
    assert "There are 12 cases, and the score is a mean" in system
    assert "fails a case ranks below all that fail none" in system
    assert "Each case may take 9 s" in system
    assert "not shown" not in system
    assert "5 other cases that you are not shown" in system_for(ONE, case_counts=CaseCounts(12, 5))


@pytest.mark.parametrize(
    ("direction", "lost"),
    [
        ("max", ["c: failed, where #2 has 1", "b: 1, where #2 has 9", "a: 1, where #2 has 2"]),
        ("min", ["c: failed, where #2 has 1", "d: 5, where #2 has 4"]),
    ],
)
def test_the_cases_that_the_parent_loses_come_widest_gap_first(direction, lost):
    parent = program(ONE, cases={"a": 1, "b": 1, "c": None, "d": 5, "e": 1, "f": None})
    best = program(ONE, 2, cases={"a": 2, "b": 9, "c": 1, "d": 4, "f": None})
    asking = prompter(ONE, settings={"objectives": [f"{direction} score"]})
    assert re.findall(r"(?m)^- (.*)", request_for(asking, parent, best=best)) == lost


def test_a_program_that_fails_a_case_is_worse_whatever_its_score():
    parent = program(ONE, cases={"a": 1, "b": 1, "c": 1})
    cases = {"a": 9, "b": 9, "c": None}
    child = program(ONE, 2, 9.0, "penalized", cases=cases, error="it failed the case c")
    request = request_for(prompter(ONE), parent, latest=(Attempt(child, parent),))
    assert "worse than its parent #1 (1); better on 2 cases, worse on 1; it failed" in request


def test_the_repair_of_a_failed_case_gives_the_error_once():
    parent = program(ONE, cases={"a": 1})
    child = program(ONE, 2, 9.0, "penalized", cases={"a": None}, error="it failed the case a")
    tried = Attempt(child, parent)
    asked = {"best": parent, "task": "repair", "latest": (tried,), "broken": tried}
    request = request_for(prompter(ONE), child, **asked)
    assert request.count("it failed the case a") == 1
    assert request.endswith("until this is mended:\nit failed the case a")


def test_the_training_cases_break_a_tie_on_the_validation_cases():
    parent, child = (program(ONE, n, metrics={"training score": n}) for n in (1, 2))
    asking = prompter(ONE, case_counts=CaseCounts(3, 2))
    request = request_for(asking, parent, latest=(Attempt(child, parent),))
    assert "It got score 1 [training: 2], better than its parent" in request


def test_a_gain_in_a_later_objective_is_told_if_that_was_named():
    parent, child = program(ONE, 1, 2.0, metrics={"lines": 5}), program(ONE, 2, 1.0)
    tried = (Attempt(child, parent),)
    named = prompter(ONE, settings={"objectives": ["max score", "min lines"]})
    assert "parent #1 (2), but better in lines." in request_for(named, parent, latest=tried)
    assert "but better" not in request_for(prompter(ONE), parent, latest=tried)


def released_templates():
    return load_templates(str(DATA / "release-2/program-starter/prompts"))


@pytest.mark.parametrize("files", [ONE, {"solve.py": BLOCK}])
def test_the_prompt_for_one_plain_file_is_the_released_one_with_a_line_on_demands(files):
    parent, best = (
        program(files),
        program({"solve.py": files["solve.py"].replace("1", "2")}, 2, 2.0),
    )
    asked = {"best": best, "latest": (Attempt(best, parent),)}
    then = drafts(prompter(files, released_templates()), parent, **asked)
    now = drafts(prompter(files), parent, **asked)
    assert [(re.sub("The demands of .*\n", "", system), user) for system, user in now] == list(then)


def test_released_templates_show_every_file_under_its_path():
    asking = prompter(FILES, released_templates(), case_counts=CaseCounts(3, 2))
    asking.check(program(FILES))
    assert "tune.py\n```python\nRATE = 1\n```\n````" in request_for(asking, program(FILES))


def test_a_template_of_ones_own_may_show_the_code_of_the_best():
    templates = load_templates(None) | {"program_request.j2": "{{ best.fence }}{{ best.code }}"}
    best = program({"solve.py": "A = 2\n"}, 2)
    assert request_for(prompter(ONE, templates), program(ONE), best=best) == "```A = 2"


def test_a_run_that_stored_no_paths_still_gets_its_prompt():
    summary = ProgramSummary("", "", None, ".py")
    asking = Prompter(
        load_templates(None), summary, ProgramSettings(max_characters=50_000), program(ONE), **RULES
    )
    assert ONE["solve.py"] in request_for(asking, replace(program(ONE), id=2))


@pytest.mark.parametrize(
    "branch",
    ["abridged", "lost_cases", "parent.error", "attempts | selectattr('better_in') | list"],
)
def test_the_check_finds_a_mistake_in_a_branch_that_the_start_does_not_reach(branch):
    templates = load_templates(None)
    templates["program_request.j2"] = f"{{% if {branch} %}}{{{{ misspelt }}}}{{% endif %}}"
    with pytest.raises(InputError, match="misspelt"):
        prompter(FILES, templates).check(program(FILES))
