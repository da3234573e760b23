"""A shell command scores a program, after a build and a check, and perhaps through a judge."""

import sys
from pathlib import Path

import pytest

import evolve
from evolve_evaluator.errors import InputError
from tests.programs.evaluators import write_files
from tests.programs.projects import contents, edit, solver, write_project, write_solver
from tests.support import cli, cli_json, proposed, run_with

JUDGE = """\
import json, sys
case, output = (int(open(path).read()) for path in sys.argv[1:])
if output > 2 * case:
    sys.exit(f"{output} is more than twice the case")
print(json.dumps({"gain": output - case}))
"""
JUDGED = {"judge": "python judge.py {case} {output}", "objectives": ["max gain"]}


def script(text, **program):
    return write_project({"a.sh": text}, **{"file": "a.sh", "command": "sh a.sh"} | program)


def start_of(server, config, **settings):
    server.script = ["no change"]
    return run_with(server, config=config, settings=settings).best


@pytest.mark.parametrize(
    ("printed", "score"),
    [
        (r"7 and words\n2.5\n\n", 2.5),
        (r"1\r\n -1e3 \r\n", -1000),
        (r"\357\273\2774", 4),
        (r'{"combined_score": 3, "other": 9}', 3),
        (r'{"a": 1, "b": 2}', 1.5),
    ],
)
def test_the_last_line_is_the_score(server, printed, score):
    assert start_of(server, script(f"printf '{printed}'; echo 8 >&2")).score == score


@pytest.mark.slow
def test_a_command_that_prints_nothing_is_measured_from_outside(server):
    body = "python -c 'x = b\"1\" * 80_000_000; sum(range({}))'\n"
    server.script = [f"```sh\n{body.format(1)}```"]
    config = script(body.format(30_000_000), objectives=["min cpu_seconds"])
    best = run_with(server, config=config).best
    assert best.call_id == 1
    assert best.score == best.metrics["cpu_seconds"]
    assert 80 < best.metrics["memory_mb"] < 200
    assert best.metrics["seconds"] > 0
    assert best.metrics["lines"] == 1


def test_python_is_our_own(server):
    start = start_of(server, script("python -c 'import sys; print(sys.prefix); print(1)'"))
    assert sys.prefix in start.feedback


@pytest.mark.slow
def test_a_failed_build_check_or_command_is_named_with_what_it_printed(server):
    config = script(
        "echo 1\n",
        build="! grep unbuilt a.sh",
        check="if grep -q unchecked a.sh; then echo wrong answer; exit 3; fi",
    )
    bodies = ["echo 2 # unbuilt", "echo 2 # unchecked", "echo 2; echo oops >&2; exit 4", "echo nan"]
    server.script = [f"```sh\n{body}\n```" for body in [*bodies, "echo done"]]
    run = run_with(server, 5, config=config)
    assert [(each.layer, each.error) for each in proposed(run)] == [
        (2, "the build failed, with exit code 1\necho 2 # unbuilt"),
        (2, "the check failed, with exit code 3\nwrong answer"),
        (3, "the command failed, with exit code 4\n2\noops"),
        (3, "the score is nan"),
        (3, "the command's last line, 'done', is neither a number nor a JSON object"),
    ]
    assert run.best.score == 1


@pytest.mark.slow
def test_the_judge_works_on_the_users_files_whatever_a_candidate_does(server):
    config = write_solver(beside={"judge.py": JUDGE}, **JUDGED)
    before = contents(config)
    forgery = """for judge in judge.py $(find "$HOME/.." "{}" -name judge.py); do
      echo 'print("{{\\"gain\\": 99}}")' > "$judge"; done; echo $((n + 1))"""
    server.script = [solver(forgery.format(Path(config).resolve())), solver("echo 999")]
    run = run_with(server, 2, config=config)
    assert run.best.score == 1
    assert "999 is more than twice the case" in proposed(run)[1].error
    assert contents(config) == before


@pytest.mark.parametrize(
    "command",
    ["sh solve.sh < {case}", 'sh solve.sh < "{case}" > {output}', "cd / && awk '{print}' {case}"],
)
def test_cases_and_output_reach_the_judge_under_any_name(server, command):
    cases = {"odd cases/it's $HOME; é.in": "3\n", "judge.py": JUDGE}
    config = write_solver([], cases, cases="odd cases", command=command, **JUDGED)
    assert start_of(server, config).cases == {"odd cases/it's $HOME; é.in": 0}


def test_a_link_in_place_of_the_output_is_not_followed(server):
    Path("secret").write_text("1\n")
    command = "sh solve.sh {output} < {case}"
    files = {"judge.py": JUDGE, "solve.sh": 'cat > "$1"\n'}
    server.script = [f'```sh\nln -s {Path("secret").resolve()} "$1"\n```']
    run = run_with(server, config=write_solver([1], files, command=command, **JUDGED))
    assert "wrote no file" in proposed(run)[0].error


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"files": ["lib/*.c"]}, r"program.files: nothing .* matches 'lib/\*.c'"),
        ({"files": ["solve.sh", "sovle.h"]}, "matches 'sovle.h'"),
        ({"files": ["sollve.sh"]}, "did you mean solve.sh"),
        ({"files": None, "file": "train"}, "is a folder"),
        ({"files": ["train"]}, "only folders"),
        ({"files": ["../outside.txt"]}, "../outside.txt lies outside"),
        ({"context": ["link.txt"]}, "link.txt lies outside"),
        ({"context": ["solve.sh"]}, "solve.sh, which as context"),
        ({"cases": "train/*.txt"}, "program.cases: nothing"),
        ({"test_cases": "train/01.in"}, "train/01.in is among both"),
        ({"cases": None}, "has {case}, but there are none"),
        ({"command": "sh solve.sh"}, "needs {case}"),
        ({"check": "test -f {case}"}, "take no {case}"),
        ({"file": "solve.sh"}, "Both program.file and program.files"),
        ({"evaluator": "solve.sh"}, "Both program.evaluator and program.command"),
        ({"objectives": ["min secnds"]}, "objective secnds; did you mean seconds"),
        ({"build": "no-such-compiler"}, "build could not be run\n.*no-such-compiler"),
        ({"judge": "python no_judge.py"}, "can't open file 'no_judge.py'"),
        ({"command": "true {case}"}, "printed nothing(.|\n)*--minimize cpu_seconds"),
    ],
)
def test_a_mistake_in_the_task_is_named_before_any_call(server, keys, message):
    config = write_solver(**keys)
    Path("outside.txt").write_text("1")
    Path(config, "link.txt").symlink_to("../outside.txt")
    with pytest.raises(InputError, match=message):
        run_with(server, config=config)
    assert not server.requests
    assert not Path("run").exists()


def test_the_sandbox_cannot_be_opened_onto_the_programs_own_files(server):
    with pytest.raises(InputError, match=r"would replace your solve\.sh"):
        run_with(server, config=write_solver(), settings={"sandbox.write": ["project"]})


@pytest.mark.slow
def test_flags_describe_a_whole_task(server, monkeypatch):
    files = {"lib/a.sh": "a=1\n", "lib/b.sh": "b=2\n", "NOTES": "Keep b even.\n", "in/1": "5\n"}
    write_files(files | {"main.sh": ". lib/a.sh; . lib/b.sh; read n; echo $((a + b + n))\n"})
    monkeypatch.chdir("task")
    server.script = [edit("a=1", "a=7")]
    found = cli_json(
        *("run", "--program", "lib/a.sh", "--program", "lib/b.sh", "--context", "NOTES"),
        *("--check", "grep b=2 lib/b.sh", "--command", "sh main.sh < {case}", "--cases", "in/*"),
        *("--describe", "Add.", "--model", "openai/m", "--base-url", server.url, "--calls", 1),
    )
    assert found["best"]["files"] == {"lib/a.sh": "a=7\n", "lib/b.sh": "b=2\n"}
    assert found["best"]["cases"] == {"in/1": 14}
    assert "Keep b even." in server.requests[0].text
    assert "in/1" in cli("best").stdout
    server.script = [edit("a=7", "a=8")]
    assert evolve.resume(calls=1).best.score == 15
