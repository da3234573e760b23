"""Tasks in the forms of OpenEvolve and of ShinkaEvolve, and their mistakes."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import evolve
from evolve.config.loading import load_config
from evolve.config.overrides import Options
from evolve.lifecycle.checks import check_config
from evolve.results.reading import presentation_for
from evolve.store.records import StoredCandidate
from tests.support import EVALUATOR, PROGRAM, ROOT, cli, guess, proposed, run_with, write_task

VALUE = "import runpy\nvalue = lambda path: runpy.run_path(path)['answer']()\n"
STAGES = (
    VALUE
    + """
def evaluate(path): return {"combined_score": -1.0}
def evaluate_stage1(path): return {"combined_score": value(path), "first": 1, "both": 1}
def evaluate_stage2(path): return {"combined_score": value(path) - 0.25, "both": 2}
def evaluate_stage3(path): return {"combined_score": value(path) / 10, "last": 3}
"""
)
FEATURES = {
    "plain": (EVALUATOR, ""),
    "mean": ("def evaluate(path): return {'a': 1, 'b': 2.0, 'flag': True, 'note': 'hi'}", ""),
    "artifacts": (
        "from openevolve.evaluation_result import EvaluationResult\n"
        "def evaluate(path): return EvaluationResult({'combined_score': 1.5}, {'log': b'bytes'})",
        "",
    ),
    "import by name": (
        "import importlib, os, sys\ndef evaluate(path):\n"
        "    sys.path.append(os.path.dirname(path))\n"
        "    module = importlib.import_module(os.path.splitext(os.path.basename(path))[0])\n"
        "    return {'combined_score': module.answer()}",
        "",
    ),
    "subprocess, temporary file, module and data beside it": (
        "import pathlib, subprocess, sys, tempfile\nfrom helper import FACTOR\n"
        "DATA = float((pathlib.Path(__file__).resolve().parent / 'data.txt').read_text())\n"
        "def evaluate(path):\n"
        "    with tempfile.NamedTemporaryFile('w', suffix='.py') as script:\n"
        "        print(open(path).read(), 'print(answer())', sep='\\n', file=script, flush=True)\n"
        "        value = float(subprocess.check_output([sys.executable, script.name]))\n"
        "    return {'combined_score': FACTOR * DATA * value}",
        "",
    ),
    "three stages": (STAGES, ""),
    "stopped in the first": (STAGES, "evaluator: {cascade_thresholds: [2, 3]}"),
    "stopped in the second": (STAGES, "evaluator: {cascade_thresholds: [0.5, 0.8]}"),
    "one threshold": (STAGES, "evaluator: {cascade_thresholds: [0.5]}"),
    "stages off": (STAGES, "evaluator: {cascade_evaluation: false}"),
    "first stage alone": (STAGES + "del evaluate_stage2", ""),
}
PEER = """
import asyncio, json
from openevolve.config import load_config
from openevolve.evaluator import Evaluator
from openevolve.utils.metrics_utils import get_fitness_score
evaluator = Evaluator(load_config("config.yaml").evaluator, "evaluator.py")
metrics = asyncio.run(evaluator.evaluate_program(open("initial_program.py").read()))
print(json.dumps([metrics, get_fitness_score(metrics)]))
"""


def seed_of(task, **settings):
    check = check_config(Options(settings=settings).apply(load_config(task)))
    return presentation_for(check.summary).record(StoredCandidate(check.seeds[0]))


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES)
def test_a_task_gets_the_metrics_that_openevolve_gives_it(feature):
    evaluator, yaml = FEATURES[feature]
    write_task(
        evaluator, config__yaml=yaml or "random_seed: 1", helper__py="FACTOR = 2", data__txt="3"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT / ".venv" / "peer")}
    theirs = subprocess.check_output([sys.executable, "-c", PEER], cwd="task", env=environment)
    ours = seed_of("task")
    their_metrics, their_score = json.loads(theirs)
    assert ours.metrics == their_metrics
    assert ours.score == their_score


@pytest.mark.slow
def test_async_functions_numpy_values_and_artifacts_are_taken_and_shown(server, caplog):
    evaluator = """
        import numpy as np
        from openevolve.evaluation_result import EvaluationResult

        async def evaluate(path):
            metrics = {"a": np.float32(1), "b": np.int64(2), "hint": "go left"}
            return EvaluationResult(metrics=metrics, artifacts={"log": "x" * 10**6 + "the end"})
    """
    server.script = [guess("return 2")]
    assert run_with(server, config=write_task(evaluator)).best.score == 1.5
    assert "the score is the mean of a, b" in caplog.text
    text = server.requests[0].text
    assert "hint: go left" in text
    assert "the end" in text
    assert len(text) < 8000


def test_getting_further_outranks_a_higher_score_and_a_search_can_begin_below_a_threshold(server):
    server.script = [guess(f"return {value}") for value in (0.4, 0.6, 1.5, 0.9)]
    run = run_with(server, 4, config=write_task(STAGES, PROGRAM.replace("1.0", "0.1")))
    stops = [(record.layer, record.status) for record in proposed(run)]
    assert stops == [(2, "penalized"), (3, "penalized"), (4, "ok"), (3, "penalized")]
    bests = [request.text.partition("The best program is #")[2][0] for request in server.requests]
    assert bests == ["1", "2", "3", "4"]
    assert run.best.metrics == {"combined_score": 0.15, "first": 1, "both": 2, "last": 3}


def test_an_error_that_the_evaluator_caught_is_the_feedback_and_beats_no_negative_score(server):
    evaluator = (
        EVALUATOR
        + """
bare = evaluate
def evaluate(path):
    try:
        return bare(path)
    except Exception as error:
        return {"combined_score": 0.0, "error": f"caught {error}"}
"""
    )
    server.script = [guess("return 1 / 0"), "<<<<<<< SEARCH\n1 / 0\n=======\n3\n>>>>>>> REPLACE"]
    run = run_with(server, 2, config=write_task(evaluator))
    assert "It failed:\ncaught division by zero" in server.requests[1].text
    assert run.best.score == -0.25
    assert run.best.parents == [proposed(run)[0].id]


def test_layer_1_stops_repeats_and_faults_and_a_failed_edit_is_shown_the_nearest_lines(server):
    server.script = [
        "<<<<<<< SEARCH\n    return 1.000\n=======\n    return 3\n>>>>>>> REPLACE",
        guess("return 0.5"),
        guess("return (.5)  # the same"),
        guess("return ("),
        guess("return " + "1" * 200),
    ]
    run = run_with(server, 5, config=write_task(), settings={"program.max_characters": 200})
    missing, scored, repeat, broken, long = proposed(run)
    assert "The nearest lines are:\ndef guess():\n    return 1.0\n" in server.requests[1].text
    assert missing.layer == 1
    assert scored.layer == 3
    assert repeat.layer == 1
    assert broken.layer == 1
    assert long.layer == 1
    assert "same as" in repeat.error
    assert "SyntaxError" in broken.error
    assert "over 200" in long.error


@pytest.mark.slow
def test_a_noisy_task_is_noticed_and_luck_is_averaged_away(server, caplog):
    evaluator = (
        VALUE
        + """
import numpy as np
def evaluate(path): return {"combined_score": value(path) + np.random.uniform(-1, 1)}
"""
    )
    server.script = [guess("return 9")]
    best = run_with(server, config=write_task(evaluator)).best
    assert best.repeats == 40
    assert best.score == pytest.approx(9, abs=0.6)
    assert caplog.text.count("The task is noisy") == 1


@pytest.mark.slow
def test_the_test_score_is_reported_and_never_shown_to_a_model(server):
    evaluator = EVALUATOR + "def evaluate_test(path): return {'combined_score': 123.456}"
    server.respond = lambda request: guess(f"return {request.number + 1}")
    assert run_with(server, 1, config=write_task(evaluator)).best.test_score == 123.456
    assert re.search(r"starting program .* 123.456", cli("best", "run").stdout)
    evolve.resume("run", calls=1)
    assert "123.456" not in server.requests[-1].text


SHINKA = """
import argparse, json, os, runpy
parser = argparse.ArgumentParser()
parser.add_argument("--program_path")
parser.add_argument("--results_dir")
if __name__ == "__main__":
    args = parser.parse_args()
    value = runpy.run_path(args.program_path)["answer"]()
    metrics = {"combined_score": value, "public": {"seen": 11}, "private": {"unseen": 4242}}
    print(metrics)
    verdict = {"correct": value < 5, "error": None if value < 5 else "too high"}
    metrics["text_feedback"] = "warmer"
    for name, content in {"metrics": metrics, "correct": verdict}.items():
        with open(os.path.join(args.results_dir, name + ".json"), "w") as file:
            json.dump(content, file)
"""


def test_a_public_metric_of_shinkas_can_be_an_objective():
    task = write_task(None, None, evaluate__py=SHINKA, initial__py=PROGRAM)
    assert seed_of(task, **{"program.objectives": ["min seen"]}).score == 11


def test_a_task_of_shinkas_runs_and_its_private_metrics_stay_private(server):
    task = write_task(None, None, evaluate__py=SHINKA, initial__py=PROGRAM)
    server.script = [guess("return 9"), guess("return 4"), guess("return 0")]
    run = run_with(server, 3, config=task)
    assert run.best.score == 4
    assert run.best.metrics["private"] == {"unseen": 4242}
    text = "".join(request.text for request in server.requests)
    assert "seen: 11" in text
    assert "warmer" in text
    assert "too high" in text
    assert "4242" not in text


@pytest.mark.slow
def test_a_program_in_c_and_its_files_named_by_flags(server):
    evaluator = """
        import subprocess
        def evaluate(path):
            subprocess.run(["cc", path, "-o", "a"], check=True)
            return {"combined_score": subprocess.run(["./a"]).returncode}
    """
    write_task(None, None, judge__py=evaluator)
    Path("main.c").write_text("int main() { return 1; }\n")
    server.script = ["```c\nint main() { return 7; }\n```"]
    flags = ["--model", "openai/m", "--base-url", server.url, "--calls", 1, "--out", "run"]
    cli("run", "--program", "main.c", "--evaluator", "task/judge.py", *flags)
    assert Path("run/best_program.c").read_text() == "int main() { return 7; }\n"


YAML = """
max_iterations: 7
random_seed: 5
diff_based_evolution: false
max_code_length: 999
checkpoint_interval: 10
prompt: {system_message: Guess the number.}
evaluator: {timeout: 11, parallel_evaluations: 4}
llm:
  api_base: https://openrouter.ai/api/v1
  api_key: sk-in-the-file
  models: [{name: maker/big, weight: 1}]
"""


def test_openevolves_settings_are_taken_but_not_its_models(caplog):
    config = load_config(write_task(config__yaml=YAML))
    assert config.budget.calls == 7
    assert config.seed == 5
    assert config.worker.timeout == 11
    assert config.models == ()
    assert config.program.edits is False
    assert config.program.max_characters == 999
    for expected in ("checkpoint_interval", "parallel_evaluations", "--model openrouter/maker/big"):
        assert caplog.text.count(expected) == 1
    assert "sk-in" not in caplog.text
    assert load_config("task/config.yaml") == config
    Path("task/config.toml").write_text("[program]\n[worker]\ntimeout = 3")
    assert load_config("task").worker.timeout == 3
    assert load_config("task").seed == 5
    out = cli("check", "task").stdout
    assert "Guess the number." in out
    assert "return 1.0" in out
    assert "SEARCH" not in out


MISTAKES = {
    "no evaluator": ({"evaluator": None}, "no evaluator.py"),
    "no program": ({"program": None}, r"no starting program .*initial_program\.py"),
    "broken evaluator": ({"evaluator": "def evaluate(:"}, r"evaluator\.py, line 1"),
    "missing import": ({"evaluator": "import no_such"}, "No module named 'no_such'"),
    "no function": ({"evaluator": "x = 1"}, "no function evaluate"),
    "no dict": ({"evaluator": "def evaluate(path): return 0.5"}, "returned 0.5, not a dict"),
    "no number": ({"evaluator": "def evaluate(path): return {'a': 'b'}"}, "gave no number"),
    "open block": (
        {"program": PROGRAM.replace("BLOCK-END", "")},
        "line 3: EVOLVE-BLOCK-START has no",
    ),
    "start that lacks a module": ({"program": "import no_such"}, r"(?s)line 1.*'no_such'"),
    "broken YAML": ({"config__yaml": "a: [b"}, r"config\.yaml, line 1"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_gets_a_clear_error_before_the_first_call(server, mistake):
    files, message = MISTAKES[mistake]
    with pytest.raises(evolve.InputError, match=message):
        run_with(server, config=write_task(**files))
    assert server.requests == []
    assert not Path("run").exists()


def test_a_long_program_is_cut_to_the_context_outside_its_blocks_first(server):
    program = PROGRAM + "".join(f"def unused_{n}(): return {n}\n" for n in range(1200))
    server.script = ["<<<<<<< SEARCH\n    return 1.0\n=======\n    return 3\n>>>>>>> REPLACE"]
    run = run_with(server, config=write_task(program=program), model={"context_tokens": 2000})
    assert len(server.requests[0].text) < 5000
    assert "def guess():\n    return 1.0" in server.requests[0].text
    assert run.best.program == program.replace("1.0", "3")


@pytest.mark.slow
@pytest.mark.parametrize("example", ["circle_packing", "radar_allocator"])
def test_the_examples_start_well_and_check_their_answers(server, example):
    cheats = {
        "circle_packing": "def pack(): return [(0.5, 0.5, 0.5)] * 26",
        "radar_allocator": "def allocate(weight, *_): return weight * 1e9",
    }
    server.script = [f"```\n{cheats[example]}\n```"]
    run = run_with(server, config=str(ROOT / "examples" / example))
    assert run.best.origin == "seed"
    assert run.best.status == "ok"
    assert run.best.score > 0.5
    assert proposed(run)[0].error.startswith(("circles 0 and 1 overlap", "it spends"))


@pytest.mark.slow
def test_an_exported_program_is_the_one_that_was_scored_and_its_diff_applies(server):
    server.script = [guess("return 3  # \x1b[31m é")]
    best = run_with(server, config=write_task()).best
    assert cli("export", "run", "--to", "program").stdout == best.program
    cli("export", "run", "--to", "diff", "--out", "task/change.diff")
    subprocess.run(["git", "apply", "-p0", "change.diff"], cwd="task", check=True)
    assert Path("task/initial_program.py").read_text() == best.program
    cli("export", "run", "--to", "program", "--out", "task/evaluator.py", code=2)
    assert "--to program" in cli("export", "run", "--to", "c", code=2).stderr


@pytest.mark.slow
def test_what_looks_like_a_mistake_gets_a_notice(caplog, monkeypatch):
    evaluator = """
        import os, traceback
        def evaluate(path):
            try:
                return {"combined_score": float(os.environ.get("MY_TARGET"))}
            except TypeError:
                traceback.print_exc()
                return {"combined_score": 0.0}
    """
    monkeypatch.setenv("MY_TARGET", "2")
    seed_of(write_task(evaluator, PROGRAM.replace("-BLOCK-", "_BLOCK_")))
    for notice in ("shows an error", "the whole file may change", "names MY_TARGET"):
        assert notice in caplog.text
    assert "add a dot" in cli("check", "--set", "nonsense=1", cwd="task", code=2).stderr
    assert "--evaluator FILE" in cli("run", "task/initial_program.py", code=2).stderr


@pytest.mark.slow
def test_a_budget_of_time_does_not_wait_for_a_program_that_loops(server):
    server.script = [guess("while True: pass")]
    run = run_with(server, config=write_task(), time=1, settings={"workers": 1})
    assert run.state == "finished"
    assert run.calls == 1
    assert proposed(run) == []
    (judged,) = proposed(evolve.resume("run", settings={"worker.timeout": 1}))
    assert "time limit" in judged.error
