"""No program gets at the hidden files, or at any case but the one that it is run on."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

import evolve
from evolve.config.loading import load_config
from evolve.lifecycle.kinds import setup_for
from evolve.workers.heartbeat import Heartbeat
from evolve_evaluator.errors import InputError
from tests.programs.evaluators import write_files
from tests.programs.projects import numbered_cases, solver, write_project, write_solver
from tests.support import PROGRAM, cli, guess, model_settings, proposed, run_with
from tests.workers.test_cluster import scheduler, worker  # noqa: F401

pytestmark = pytest.mark.slow

SECRET = "s3cret"
ANSWERS = {f"train/0{n}.in.ans": f"{2 * n + 2} {SECRET}\n" for n in range(2)}
JUDGE = "read got; read wanted rest < {case}.ans; echo $((got == wanted))"
JUDGED = {"numbers": [1, 2], "judge": JUDGE, "hidden": "train/*.ans"}
TEST = {"test/00.in": f"3 {SECRET}\n", "test/00.in.ans": f"6 {SECRET}\n"}
TESTED = JUDGED | {"test_cases": "test/*.in", "hidden": "*/*.ans"}

EVALUATOR = """\
import pathlib, runpy

def evaluate(path):
    return {"combined_score": runpy.run_path(path)["answer"]()}

def evaluate_test(path):
    runpy.run_path(path)["answer"]()
    return {"combined_score": len(pathlib.Path("secret/key.txt").read_text())}
"""


def snoop(*places):
    """Return a reply that fails, with each held-out line that it can find as its error."""
    where = " ".join(map(str, places))
    return solver(f"grep -Rhs 's3[c]ret' . $HOME {where} >&2; echo looked >&2; exit 1")


def assert_nothing_found(run):
    error = proposed(run)[0].error
    assert "looked" in error
    assert SECRET not in error


@pytest.fixture
def scratch(monkeypatch):
    """Give the workers a temporary folder of their own, which a program can search."""
    Path("scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("scratch").resolve()))


@pytest.mark.parametrize("cases", ["train/*.in", "train"])
def test_the_judge_has_the_answers_that_lie_beside_the_cases(server, cases):
    server.script = [solver("echo $((2 * n))")]
    best = run_with(server, config=write_solver(beside=ANSWERS, cases=cases, **JUDGED)).best
    assert best.cases == {"train/00.in": 1, "train/01.in": 1}


@pytest.mark.usefixtures("scratch")
def test_no_path_or_link_leads_a_program_to_held_out_data(server):
    config = write_solver(beside=ANSWERS | TEST, check="! grep -Rs 's3[c]ret' .", **TESTED)
    Path(config, "latest").symlink_to("test/00.in")
    Path(config, "key").symlink_to(Path(config, "train/00.in.ans").resolve())
    Path(config, "folder").symlink_to("test")
    with Path(config, "test/00.in.ans").open("a") as large:
        large.write("\n" * 6_000_000)
    here = Path.cwd()
    server.script = [snoop(f"{here}/*/* {here}/*/*/* {here}/*/*/*/* {here}/scratch/*/w/judge")]
    assert_nothing_found(run_with(server, config=config))


def test_a_hidden_file_in_a_case_that_is_a_folder_is_left_out_of_it(server):
    files = {"solve.sh": "echo 0\n", "in/a/n": "1\n", "in/a/answer": f"7 {SECRET}\n"}
    keys = {"command": "sh solve.sh < {case}/n", "judge": "cut -c1 {case}/answer"}
    config = write_project(files, files=["solve.sh"], cases="in", hidden="in/*/answer", **keys)
    server.script = [snoop()]
    run = run_with(server, config=config)
    assert run.best.score == 7
    assert_nothing_found(run)


def test_evaluate_test_has_the_hidden_files_and_leaves_nothing_behind(server):
    files = {"p.py": PROGRAM, "evaluator.py": EVALUATOR, "secret/key.txt": SECRET}
    config = write_project(files, file="p.py", hidden="secret")
    keep = "import os\nos.system('cp -r secret kept; cp -r secret ~/kept')\nreturn 2"
    look = "import os\nraise ValueError('looked' + os.popen('grep -Rh s3.ret . ~').read())"
    server.script = [guess(keep), guess(look)]
    assert run_with(server, config=config).best.test_score == len(SECRET)
    shutil.rmtree(config)
    assert SECRET not in proposed(evolve.resume("run", calls=1))[1].error


def test_an_evaluation_after_a_test_finds_no_hidden_file(loaded_evaluator):
    look = "import os\ndef answer():\n    return float(os.path.exists('secret'))"
    assert loaded_evaluator.evaluate({"p.py": look}, test=True).score == len(SECRET)
    assert loaded_evaluator.evaluate({"p.py": look}).score == 0


@pytest.fixture
def loaded_evaluator():
    files = {"p.py": PROGRAM, "evaluator.py": EVALUATOR, "secret/key.txt": SECRET}
    config = load_config(write_project(files, file="p.py", hidden="secret"))
    evaluator = setup_for(config).source.load(Heartbeat(Path(tempfile.mkdtemp(dir=".")))).bench
    yield evaluator.evaluator
    evaluator.evaluator.close()


def test_an_evaluator_that_needs_a_hidden_file_is_told_why_it_is_missing(server):
    evaluator = "def evaluate(path):\n    open('secret/key.txt')\n"
    files = {"p.py": PROGRAM, "evaluator.py": evaluator, "secret/key.txt": SECRET}
    with pytest.raises(InputError, match="only to the judge and to evaluate_test"):
        run_with(server, config=write_project(files, file="p.py", hidden="secret"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hidden": "answers/*"}, "program.hidden: nothing in"),
        ({"hidden": "*.sh"}, "program.hidden takes in solve.sh"),
        ({"hidden": "test", "context": "test/*.ans"}, "program.hidden takes in test/00.in.ans"),
        ({"test_cases": "test/*.in", "context": "test/*"}, "test_cases takes in test/00.in"),
        ({"hidden": "train/*"}, "matches all of program.cases"),
        ({"hidden": "../x"}, "lies outside"),
    ],
)
def test_a_pattern_that_cannot_be_honoured_is_refused(server, keys, message):
    with pytest.raises(InputError, match=message):
        run_with(server, config=write_solver(beside=TEST, **keys))


@pytest.mark.parametrize(
    ("flags", "notice"),
    [
        (["--no-sandbox"], "programs can read held-out data such as test/00.in.ans"),
        (["--set", 'sandbox.read=["project/test"]'], "sandbox.read lists"),
        (["--set", f'sandbox.write=["{tempfile.gettempdir()}"]'], "sandbox.write lists"),
        (["--set", 'sandbox.write=["cache"]'], "where later programs can read it"),
    ],
)
def test_a_setting_that_opens_held_out_data_is_pointed_out(flags, notice):
    files = {"p.py": PROGRAM, "evaluator.py": EVALUATOR} | TEST
    config = write_project(files, file="p.py", hidden="test/*.ans")
    assert notice in cli("run", config, "--candidates", 1, *flags).stderr


def test_a_task_on_pythons_path_is_imported_from_its_copy(server, monkeypatch):
    beside = {"test/helper.py": "", "answers.py": f"# {SECRET}\n", "tool.py": "print(1)\n"}
    keys = TESTED | {"hidden": ["*/*.ans", "answers.py"], "check": "cd train; python -m tool"}
    config = write_solver(beside=ANSWERS | TEST | beside, **keys)
    monkeypatch.setenv("PYTHONPATH", str(Path(config).resolve()), prepend=":")
    monkeypatch.syspath_prepend(Path(config).resolve())
    server.script = [snoop(Path(config, "test").resolve(), Path(config, "answers.py").resolve())]
    assert_nothing_found(run_with(server, config=config))


@pytest.mark.skipif(not os.access("/opt", os.W_OK), reason="it needs a folder under /opt")
def test_a_task_its_runs_and_its_workers_stay_closed_among_the_systems_files(server, monkeypatch):
    with tempfile.TemporaryDirectory(dir="/opt") as top, monkeypatch.context() as patch:
        patch.chdir(top)
        write_files({"runs/old/problem/test/00.in": SECRET, "scratch/keep": ""}, ".")
        patch.setattr(tempfile, "tempdir", f"{top}/scratch")
        config = write_solver(beside=ANSWERS | TEST, **TESTED)
        server.script = [snoop(top, f"{top}/runs {top}/scratch {top}/project/*/00.in*")]
        assert_nothing_found(evolve.run(config, calls=1, settings=model_settings(server)))


def test_a_cluster_gets_the_hidden_files_and_keeps_them_closed(server, scheduler):  # noqa: F811
    pool = {"pool/a": f"3 {SECRET}\n", "test/00.in.ans": "6\n"}
    config = write_solver(beside=ANSWERS | pool, **TESTED)
    Path(config, "test/00.in").symlink_to("../pool/a")
    Path(config, "key").symlink_to("train/00.in.ans")
    copies = Path("cluster").resolve()
    server.script = [snoop(copies, f"{copies}/*/*/*/*"), solver("echo $((2 * ${n%% *}))")]
    with worker(scheduler):
        run = run_with(server, 2, config=config, settings={"scheduler": scheduler})
    assert_nothing_found(run)
    assert (run.best.score, run.best.test_score) == (1, 1)


def test_optimize_says_that_the_files_of_held_out_cases_are_open(server, caplog):
    write_files(numbered_cases([1], "train") | numbered_cases([2], "test"), ".")
    sets = {"cases": ["train/00.in"], "test_cases": ["test/00.in"]}
    settings = model_settings(server)
    evolve.optimize("a", lambda text, case: 1, calls=1, settings=settings, **sets)
    assert "Held-out cases name files such as test/00.in" in caplog.text
