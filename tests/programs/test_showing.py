"""A program of several files, and its cases, are shown and exported."""

import csv
import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

import evolve
from evolve.config.schema import Config
from evolve.export import export_table
from evolve.export.programs import export_program
from evolve.population.archive import Archive
from evolve.population.candidate import Candidate, Evaluation
from evolve.population.ranking import Objective
from evolve.programs.summary import CaseCounts, ProgramSummary, content_of
from evolve.report import render_report
from evolve.results.reading import read_lineage, read_run
from evolve.store import folders
from evolve_evaluator.errors import InputError
from tests.support import DATA, cli, cli_json

OLD_RUN = DATA / "release-2" / "program-run"
START = {"src/a.py": "x = 1\n", "src/same.py": "untouched = 0\n"}
BEST = START | {"src/a.py": "x = 2\n"}


def store_run(start=START, best=BEST, cases=({}, {}), folder="task", out="run", **summary):
    """Store a run of a start and one better program. The keywords are fields of its summary."""
    shutil.copytree(OLD_RUN, out)
    with folders.open_store(Path(out)) as store:
        summary = replace(store.get("summary", ProgramSummary), paths=tuple(best), **summary)
        config = store.get("config", Config)
        settings = {"folder": str(Path(folder).resolve()), "build": "make"}
        program = config.program.model_copy(update=settings)
        store.put("config", config.model_copy(update={"program": program}))
        store.mark_all_outdated()
        goal, batch = summary.objectives[0], []
        for number, files in enumerate([start, best]):
            score = 5 - goal.as_loss(number)
            metrics = {"lines": 2, goal.metric: score}
            metrics |= {f"training {goal.metric}": score + 1, f"screening {goal.metric}": score + 2}
            evaluation = Evaluation(4, "ok", metrics, cases=cases[number])
            batch.append(Candidate(content_of(files), evaluation, origin="seed"))
        batch[1] = replace(batch[1], origin="model", parents=(-1,))
        store.put_problem(summary, summary.ranking)
        store.put_archive(Archive.from_seeds(store.add_candidates(batch, 1), 1, summary.ranking))
        store.commit()
    return read_run(out)


def case_table(details, limit=20):
    start = read_lineage(details.run.folder, details.run.best.id).seed
    return details.shown.case_table(details.run.best, start, limit)


def test_a_releases_run_names_its_one_file_after_its_config():
    shutil.copytree(OLD_RUN, "run")
    best = evolve.open_run("run").best
    assert best.files == {"initial_program.py": best.program}


@pytest.mark.slow
def test_files_and_cases_reach_json_and_csv():
    cases = {"one": 2.0, "two": None}
    store_run(cases=({}, cases), case_counts=CaseCounts(2, 1))
    expected = {"files": BEST, "program": None, "cases": cases, "score": 6}
    expected |= {"screening_loss": -8, "train_loss": -7, "generalization_loss": -6}
    line = json.loads(list(export_table("jsonl", Path("run")))[-1])
    for record in (cli_json("best", "run")["best"], cli_json("show", "run"), line):
        assert {name: record[name] for name in expected} == expected
    *_, row = csv.DictReader(export_table("csv", Path("run")))
    assert json.loads(row["files"]) == BEST
    assert json.loads(row["cases"]) == cases


def test_the_table_of_cases_follows_the_objectives_direction():
    start = {"up": 1, "down": 3, "same": 2, "broke": 1, "mended": None, "skipped": 1}
    best = {"up": 2, "down": 1, "same": 2, "broke": None, "mended": 4, "new": 7}
    table = case_table(store_run(cases=(start, best), objectives=(Objective("cost", "min"),)))
    assert table.rows[1:] == [
        ["up", "1", "2", "+1 (worse)"],
        ["down", "3", "1", "-2 (better)"],
        ["same", "2", "2", "equal"],
        ["broke", "1", "failed", "-"],
        ["mended", "failed", "4", "better"],
        ["skipped", "1", "-", "-"],
        ["new", "-", "7", "-"],
    ]


def test_of_many_cases_the_table_has_failures_and_the_largest_losses_and_gains():
    start = {str(n): 500 for n in range(1000)}
    best = {str(n): None if 100 <= n < 200 else n for n in range(1000)}
    table = case_table(store_run(cases=(start, best)), limit=6)
    assert [row[0] for row in table.rows[1:]] == ["100", "101", "0", "1", "999", "998"]
    assert table.note.startswith("Of 1,000 cases: 100 failed, 400 worse, 499 better, 1 equal.")


@pytest.mark.slow
def test_each_view_has_the_changed_files_and_the_cases_as_text():
    name = "<b>[red]\x1b[2J"
    details = store_run(cases=({name: 1}, {name: 3}), case_counts=CaseCounts(1, 1), out="runs/r")
    folders.put_files(Path("runs/r"), {"best_program/src/a.py": b""})
    best, page = cli("best").stdout, render_report(details)
    for view in (best, cli("show").stdout, page):
        for expected in ("src/a.py", "+x = 2", "+2 (better)", "validation score", "training score"):
            assert expected in view
        assert "untouched" not in view
        assert "[red]\\x1b[2J" in view
    assert "<b>[red]" not in page
    assert "2 build, a few cases" in page
    assert "  runs/r/best_program\n" in best
    assert "score 6" in cli("runs").stdout


FILES = {
    # Each path has its text at the start, its text in the best program, and its encoding.
    "lib/plain.py": ("a\nb\n", "a\nc\n", "utf-8"),
    "marked.txt": ("é\nb\n", "è\nb\n", "utf-8-sig"),
    "windows.txt": ("é\r\nb\r\n", "é\r\nç\r\n", "cp1252"),
    "mixed.txt": ("a\r\nb\nc\r\n", "a\r\nB\nc\r\nd\n", "utf-8"),
    "declared.py": ("# coding: gbk\n'北'\n", "# coding: gbk\n'京'\n", "gbk"),
    "unended.txt": ("a\nb", "a\nc", "utf-8"),
    "my notes/größe 1.txt": ("é\n", "è\n", "cp1252"),
    'odd\t"name".txt': ("a\n", "b\n", "utf-8"),
    "filled.txt": ("", "a\n", "utf-8"),
    "emptied.txt": ("a\n", "", "utf-8"),
    "new/made.txt": (None, "a\n", "utf-8"),
    "new/__init__.py": (None, "", "utf-8"),
    "same.txt": ("a\n", "a\n", "utf-16"),
}


def store_files(paths, folder="task"):
    """Write those of `FILES` into the task's folder, store a run, and return the best's bytes."""
    files = {path: FILES[path] for path in paths}
    Path(folder).mkdir(parents=True, exist_ok=True)
    present = {path: old.encode(how) for path, (old, _, how) in files.items() if old is not None}
    folders.put_files(Path(folder), present)
    store_run(
        {path: old or "" for path, (old, _, _) in files.items()},
        {path: new for path, (_, new, _) in files.items()},
        folder=folder,
        encodings={path: how for path, (_, _, how) in files.items() if path != "declared.py"},
        missing=tuple(files.keys() - present.keys()),
    )
    return {path: new.encode(how) for path, (_, new, how) in files.items()}


def bytes_in(folder):
    paths = [path for path in Path(folder).rglob("*") if ".git" not in path.parts]
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in paths if p.is_file()}


@pytest.mark.parametrize("paths", [FILES, ["lib/plain.py"], ["marked.txt"], ["new/made.txt"]])
@pytest.mark.parametrize(
    ("repository", "folder"), [(None, "task"), ("top", "top"), ("top", "top/x"), ("top", "top/lib")]
)
def test_git_applies_the_patch_in_the_tasks_folder_byte_for_byte(paths, repository, folder):
    if repository:
        subprocess.run(["git", "init", "-q", repository], check=True)
    expected = store_files(paths, folder)
    export_program(True, Path("run"), None, Path("change.diff"))
    subprocess.run(["git", "apply", Path("change.diff").resolve()], cwd=folder, check=True)
    assert bytes_in(folder) == expected


def test_the_patch_of_the_start_is_empty_and_says_so(capfd, caplog):
    start = read_lineage(Path("run"), store_run().run.best.id).seed
    export_program(True, Path("run"), start.id, None)
    assert capfd.readouterr().out == ""
    assert "the patch is empty" in caplog.text


def test_several_files_are_exported_to_a_folder_other_than_the_tasks():
    expected = store_files(FILES)
    export_program(False, Path("run"), None, Path("out"))
    assert bytes_in("out") == expected
    for out, advice in [(None, "--out DIR"), (Path("task"), "--to diff")]:
        with pytest.raises(InputError, match=advice):
            export_program(False, Path("run"), None, out)


def test_a_file_that_outgrew_its_encoding_has_no_patch_but_is_exported_as_utf8():
    store_run(best=START | {"src/a.py": "'→'\n"}, encodings={"src/a.py": "cp1252"})
    with pytest.raises(InputError, match="--to program --out DIR"):
        export_program(True, Path("run"), None, None)
    export_program(False, Path("run"), None, Path("out"))
    assert Path("out/src/a.py").read_bytes() == "'→'\n".encode()


def test_no_draft_takes_the_place_of_a_hidden_file():
    contents = {"best_program/.env": b"hidden", "best_program/env": b"plain"}
    folders.put_files(Path(), contents)
    assert bytes_in(".") == contents
