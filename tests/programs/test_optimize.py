"""`evolve.optimize` evolves texts against a function that was made in Python."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import evolve
from tests.programs.projects import contents, edit
from tests.support import model_settings, proposed


def optimize(server, start, evaluate, calls=1, **arguments):
    settings = model_settings(server) | {"workers": 1}
    given = {"description": "Do well.", "out": "run", "calls": calls, "settings": settings}
    return evolve.optimize(start, evaluate, **given | arguments)


def test_a_closure_scores_a_text_and_its_feedback_reaches_the_model(server):
    wanted = {"brief", "kind"}

    def evaluate(text):
        lacking = wanted - set(text.rstrip(".").split())
        return np.float32(-len(lacking)), f"It lacks {sorted(lacking)}."

    server.script = ["Idea: both\n```text\nBe brief and kind.\n```"]
    best = optimize(server, "Be brief.", evaluate).best
    assert (best.program, best.score) == ("Be brief and kind.", 0)
    assert "It lacks ['kind']." in server.requests[0].text
    assert not any(b"cloudpickle" in data for data in contents("run").values())


@pytest.mark.slow
def test_a_dict_of_texts_is_scored_on_cases_that_are_any_objects(server):
    def evaluate(texts, case):
        miss = abs(int(texts["slope"]) * case["x"].sum() + int(texts["offset"]) - case["y"])
        return {"miss": miss, "said": f"x was {case['x'].sum()}"}

    def cases(*numbers):
        return [{"x": np.array([n]), "y": 2 * n + 1} for n in numbers]

    server.script = [edit("1", "2", "slope")]
    best = optimize(
        server,
        {"slope": "1", "offset": "0"},
        evaluate,
        cases=cases(1, 2, 3),
        validation_cases=cases(777),
        test_cases=iter(cases(888)),
        objectives=["min miss"],
    ).best
    assert best.files == {"slope": "2", "offset": "0"}
    assert (best.score, best.test_score, best.cases) == (1, 1, {"0": 1, "1": 1, "2": 1})
    assert "x was 3" in server.requests[0].text
    assert "777" not in server.requests[0].text


def test_feedback_that_speaks_of_an_error_is_no_failure(server):
    server.script = ["no change"]
    best = optimize(server, {"only": "a"}, lambda texts: (0, {"error": texts["only"]})).best
    assert (best.status, best.score, best.feedback) == ("ok", 0, "combined_score: 0\nerror: a")


@pytest.mark.parametrize("label", ["python", "text", ""])
def test_without_a_start_the_first_call_writes_one(server, label):
    server.script = [f"Idea: first\nHere it is.\n```{label}\n1 + 1\n```"]
    assert optimize(server, None, lambda text: eval(text)).best.score == 2


def test_the_function_runs_in_the_sandbox_and_reads_the_files_that_it_names(server):
    Path("goal.json").write_text("7")
    Path("private.txt").write_text("9")

    def evaluate(code):
        names = {}
        exec(code, names)
        return -abs(names["x"] - int(Path("goal.json").read_text())), str(os.getpid())

    theft = f"x = int(open({str(Path('private.txt').resolve())!r}).read())"
    server.script = [f"```python\n{code}\n```" for code in (theft, "x = 7")]
    run = optimize(server, "x = 1\n", evaluate, calls=2)
    assert "Permission denied" in proposed(run)[0].error
    assert run.best.score == 0
    assert str(os.getpid()) not in run.best.feedback


@pytest.mark.slow
def test_a_run_is_resumed_here_or_by_the_same_call_in_another_process(server):
    server.script = [f"```text\n{'a' * n}\n```" for n in (2, 3, 4)]
    optimize(server, "a", lambda text, case: len(text) * case, cases=[1, 3])
    assert evolve.resume("run", calls=1).best.score == 6
    Path("again.py").write_text(
        "import evolve\n"
        "try:\n    evolve.resume('run', calls=1)\n"
        "except evolve.InputError as error:\n    print(error)\n"
        "run = evolve.optimize('a', lambda t, c: len(t) * c, cases=[1, 3], out='run', calls=1)\n"
        "print(run.calls, run.best.score)\n"
    )
    printed = subprocess.check_output([sys.executable, "again.py"], text=True)
    assert "Call evolve.optimize there again" in printed
    assert printed.endswith("3 8.0\n")


@pytest.mark.slow
def test_a_changed_task_is_refused_though_the_start_scores_the_same(server):
    def longer(text, case):
        return (len(text) - 1) * case

    def shorter(text, case):
        return (1 - len(text)) * case

    server.script = ["```text\naaa\n```", "no change"]
    optimize(server, "a", longer, cases=[1, 3])
    for start, evaluate, cases in (
        ("b", longer, [1, 3]),
        ("a", longer, [2, 2]),
        ("a", shorter, [1, 3]),
    ):
        with pytest.raises(evolve.InputError, match="rescore=True"):
            optimize(server, start, evaluate, cases=cases)
    assert optimize(server, "a", shorter, cases=[1, 3], rescore=True).best.program == "a"


def test_a_module_of_the_users_reaches_the_sandbox(server, monkeypatch):
    Path("lib").mkdir()
    Path("lib/own_helper.py").write_text("def size(text):\n    return len(text)\n")
    monkeypatch.syspath_prepend("lib")
    server.script = ["no change"]
    assert optimize(server, "abc", __import__("own_helper").size).best.score == 3


LOCK = threading.Lock()


@pytest.mark.parametrize(
    ("start", "evaluate", "arguments", "message"),
    [
        (5, len, {}, "start must be"),
        ({"../a": "x"}, len, {}, "plain name"),
        ("a", "len", {}, "must be a function"),
        ("a", lambda text: LOCK.locked(), {}, "cannot be sent"),
        ("a", lambda text: "good", {}, "returned 'good'"),
        ("a", lambda text: 1, {"cases": [1]}, "must take the program and a case"),
        ("a", len, {"cases": "abc"}, "as a list"),
        ("a", len, {"cases": []}, "is empty"),
        ("a", len, {"test_cases": [1]}, "need cases too"),
        ("a", len, {"objectives": ["min cost"]}, "objective cost"),
        (None, len, {"description": ""}, "give a description"),
    ],
)
def test_bad_arguments_are_named_before_any_call(server, start, evaluate, arguments, message):
    with pytest.raises(evolve.InputError, match=message):
        optimize(server, start, evaluate, **arguments)
    assert not server.requests
