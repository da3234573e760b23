"""A program keeps its line ends, and the encoding that it declares."""

import subprocess
from pathlib import Path

import pytest

import evolve
from tests.support import EVALUATOR, PROGRAM, cli, guess, proposed, run_with, write_task

EDIT = "<<<<<<< SEARCH\n    return 1.0\n=======\n    three = 3\n    return three\n>>>>>>> REPLACE"
WINDOWS = PROGRAM.replace("\n", "\r\n")
CHINESE = "# -*- coding: gbk -*-\nCITY = '北京'\n" + PROGRAM


def write_start(data, evaluator=EVALUATOR):
    Path(write_task(evaluator, None), "initial_program.py").write_bytes(data)
    return "task"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "end"),
    [
        (WINDOWS.encode(), b"\r\n"),
        (WINDOWS.replace("\r\n", "\n", 2).encode(), b"\r\n"),
        (PROGRAM.replace("\n", "\r\n", 3).encode(), b"\n"),
        (CHINESE.encode("gbk"), b"\n"),
    ],
    ids=["windows", "mostly windows", "mostly unix", "gbk"],
)
def test_only_the_edited_lines_differ_in_the_best_program_and_its_diff_applies(server, start, end):
    server.script = [EDIT]
    run_with(server, config=write_start(start))
    expected = start.replace(b"return 1.0", b"three = 3" + end + b"    return three")
    assert Path("run/best_program.py").read_bytes() == expected
    assert "\r" not in server.requests[0].text
    cli("export", "run", "--to", "program", "--out", "exported.py")
    assert Path("exported.py").read_bytes() == expected
    cli("export", "run", "--to", "diff", "--out", "task/change.diff")
    subprocess.run(["git", "apply", "-p0", "change.diff"], cwd="task", check=True)
    assert Path("task/initial_program.py").read_bytes() == expected


def edit_text_saved_as(server, encoding, new):
    evaluator = "def evaluate(path): return {'combined_score': len(open(path).read())}"
    Path(write_task(evaluator, None), "initial_program.txt").write_text("Café\nend\n", encoding)
    server.script = [f"<<<<<<< SEARCH\nCafé\n=======\n{new}\n>>>>>>> REPLACE"]
    assert run_with(server, config="task").best.program == f"{new}\nend\n"


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_a_diff_is_in_the_encoding_of_the_starting_file(server, encoding):
    edit_text_saved_as(server, encoding, "Café crème")
    cli("export", "run", "--to", "diff", "--out", "task/change.diff")
    subprocess.run(["git", "apply", "-p0", "change.diff"], cwd="task", check=True)
    assert Path("task/initial_program.txt").read_bytes() == "Café crème\nend\n".encode(encoding)


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_diff_that_could_not_apply_is_refused(server, encoding, caplog):
    edit_text_saved_as(server, encoding, "Café → tea")
    assert f"is saved as {encoding}" in caplog.text
    assert "--to program" in cli("export", "run", "--to", "diff", code=2).stderr


def test_tuning_keeps_the_line_ends():
    best = evolve.run(write_start(WINDOWS.encode()), candidates=20).best
    assert best.origin == "tuning"
    assert best.program.count("\r\n") == WINDOWS.count("\n")


def test_a_program_and_its_evaluator_are_read_in_the_encodings_that_they_declare(server):
    write_start(CHINESE.encode("gbk"))
    evaluator = "# coding: shift_jis\nimport runpy\ndef evaluate(path):\n"
    evaluator += "    return {'combined_score': runpy.run_path(path)['CITY'] == '北京'}"
    Path("task/evaluator.py").write_bytes(evaluator.encode("shift_jis"))
    server.script = [guess("return '🎉'")]
    run = run_with(server, config="task")
    assert run.best.score == 1
    assert "北京" in server.requests[0].text
    assert "its encoding, gbk, lacks" in proposed(run)[0].error
