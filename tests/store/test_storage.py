"""A stored run survives damage, age, a full disk and being killed."""

import ctypes
import os
import random
import resource
import shutil
import signal
import time
import types
from pathlib import Path

import psutil
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

import evolve
from evolve.formulas.summary import FormulaSummary, ranking_under
from evolve.population.archive import Archive
from evolve.population.candidate import Candidate, Evaluation
from evolve.population.policy import Account, PolicyState
from evolve.population.ranking import Objective, Ranking
from evolve.programs.summary import ProgramSummary
from evolve.store import engine, folders, schema
from evolve.store.records import Progress
from tests.support import (
    DATA,
    cli,
    front_of,
    kill_and_outlive,
    model_settings,
    query,
    run_with,
    started,
    wait_for,
    write_problem,
)

SUMMARIES = {"formula": FormulaSummary, "program": ProgramSummary}


@pytest.mark.parametrize("new", [True, False])
def test_a_new_database_and_a_migrated_one_have_the_schema_in_wal_mode(new):
    if not new:
        shutil.copy(DATA / "format-0001" / "run.db", ".")
    with engine.writing(Path("run.db"), create=new) as connection:
        context = MigrationContext.configure(connection)
        assert compare_metadata(context, schema.metadata) == []
        assert context.get_current_revision() == schema.REVISION
    assert query(".", "PRAGMA journal_mode") == [("wal",)]


@pytest.mark.slow
def test_a_run_on_a_network_disk_has_a_rollback_journal_and_a_reader_does_not_block_it(
    run, monkeypatch, tmp_path
):
    def mount(place, system):
        return types.SimpleNamespace(mountpoint=str(place), fstype=system, opts="rw")

    mounts = [mount("/", "ext4"), mount(tmp_path, "nfs4"), mount(tmp_path / "ru", "ext4")]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    evolve.run("config.toml", out="new", candidates=5)
    reader = run.formulas()
    next(reader)
    assert evolve.resume("run", candidates=5).candidates == 55
    for folder in ("run", "new"):
        assert query(folder, "PRAGMA journal_mode") == [("delete",)]
    mounts.append(mount(tmp_path / "run", "xfs"))
    evolve.resume("run", candidates=5)
    assert query("run", "PRAGMA journal_mode") == [("wal",)]


@pytest.mark.slow
def test_a_run_of_the_first_format_opens_whole_and_resumes(server):
    """Every later version must pass this with the same files."""
    shutil.copytree(DATA / "format-0001", "run")
    stored = evolve.open_run("run")
    records = list(stored.formulas())
    assert stored.calls == 3
    assert stored.state == "finished"
    assert len(records) == query("run", "SELECT count(*) FROM formulas")[0][0]
    proposed = next(record for record in records if record.idea == "follow the benefit")
    assert "expert in radar" in cli("show", "run", "--id", proposed.id).stdout
    server.respond = lambda request: "X13*X3"
    resumed = evolve.resume("run", calls=1, settings={"models.0.base_url": server.url})
    assert resumed.calls == 4
    assert list(resumed.formulas())[: len(records)] == records
    assert query("run", "SELECT * FROM alembic_version") == [(schema.REVISION,)]
    assert resumed.best.loss <= stored.best.loss


def test_a_run_of_programs_in_the_second_format_opens_whole_and_resumes(server):
    shutil.copytree(DATA / "format-0002", "run")
    records = list(evolve.open_run("run").formulas())
    assert [record.status for record in records] == ["ok", "ok", "rejected"]
    assert records[1].score == records[1].metrics["combined_score"]
    server.script = ["```\ndef schedule(*_): return range(20)\n```"]
    resumed = evolve.resume("run", calls=1, settings={"models": model_settings(server)["models"]})
    assert list(resumed.formulas())[:3] == records
    assert resumed.calls == 3


@pytest.mark.slow
def test_a_run_in_the_third_format_opens_whole_and_resumes():
    shutil.copytree(DATA / "format-0003", "run")
    stored = evolve.open_run("run")
    records = list(stored.formulas())
    assert stored.best.test_figures.keys() == {"closed_loop", "worst_step"}
    assert evolve.resume("run", candidates=20).best.loss <= 1.01 * stored.best.loss
    assert [(r.formula, r.loss) for r in evolve.open_run("run").formulas()][: len(records)] == [
        (r.formula, r.loss) for r in records
    ]


@pytest.mark.parametrize("stored", ["python-run", "program-run", "table-run"])
def test_an_upgraded_run_has_the_facts_that_a_new_one_would(stored):
    shutil.copytree(DATA / "release-2" / stored, "run")
    with folders.open_store(Path("run")) as store:
        summary = store.get("summary", store.kind(SUMMARIES))
        ranking = summary.ranking if stored == "program-run" else ranking_under(summary.rules)
        assert store.get("ranking", Ranking) == ranking
        progress, policy = store.get("progress", Progress), store.get("policy", PolicyState)
        assert (
            progress.best_value
            == store.archive(lambda _: frozenset()).best.evaluation.metrics[ranking.goal.metric]
        )
    assert policy.models == {
        name: Account(usage.calls, usage.improvements) for name, usage in progress.models.items()
    }


def test_an_old_run_that_cannot_be_upgraded_is_named_and_left_as_it_was():
    shutil.copytree(DATA / "format-0003", "run")
    query("run", "DELETE FROM facts WHERE name = 'population'")
    rows = query("run", "SELECT * FROM formulas")
    with pytest.raises(evolve.InputError, match=r"run\.db is damaged"):
        evolve.resume("run", candidates=1)
    assert query("run", "SELECT * FROM formulas") == rows


def test_a_run_in_the_fourth_format_opens_whole_and_resumes():
    shutil.copytree(DATA / "format-0004", "run")
    records = list(evolve.open_run("run").formulas())
    assert len(records) == query("run", "SELECT count(*) FROM candidates")[0][0]
    assert {record.status for record in records} == {"ok", "rejected"}
    resumed = evolve.resume("run", candidates=20, settings={"models": []})
    assert [r.score for r in resumed.formulas()][: len(records)] == [r.score for r in records]


def test_a_run_in_the_fifth_format_opens_whole_and_resumes():
    shutil.copytree(DATA / "format-0005", "run")
    run = evolve.open_run("run")
    assert list(run.best.files) == ["a.sh", "b.sh"]
    assert len(run.best.cases) == 2
    assert 0 < run.gain.low < run.gain.high
    assert run.best.precedence > 0 < run.best.standard_error
    Path("reply").write_text("no change")
    assert evolve.resume("run", calls=1, models=["command/cat reply"]).best.id == run.best.id


def test_a_candidate_of_several_files_with_cases_comes_back_as_it_was_stored():
    ranking = Ranking((Objective("speed", "max"), Objective("bytes")), "bytes")
    metrics, cases = {"speed": 0.1 + 0.2, "bytes": 9}, {"a.in": 1e-300, "ü.in": 2.0}
    evaluation = Evaluation(4, "ok", metrics, None, cases, {"log": [1]}, "fine", repeats=3)
    files = {"src/a.c": "int a;\r\n", "b.txt": "\0\ud800"}
    with folders.open_store(Path(), create=True) as store:
        stored = store.add_candidates([Candidate(files, evaluation, origin="seed")], 0.0)
        archive = Archive.from_seeds(stored, 2, ranking)
        store.put("ranking", ranking)
        store.put_archive(archive)
        store.commit()
    with folders.read_store(Path()) as store:
        assert store.archive(lambda _: frozenset()) == archive


def test_the_policy_remembers_a_stall_and_its_accounts_over_a_resume(server):
    server.respond = lambda request: f"x + {request.number}*exp(y)"
    config = write_problem(config='seeds = ["x*y + 2*x"]')
    run_with(server, calls=5, config=config)
    evolve.resume("run", calls=1)
    assert "The best has not moved for 5 calls" in server.requests[-1].text
    with folders.read_store(Path("run")) as store:
        assert store.get("policy", PolicyState).models["openai/m"].requests == 6


def test_runs_that_start_together_get_folders_of_their_own_and_a_failed_start_leaves_none():
    with folders.new_run_folder("x") as first, folders.new_run_folder("x") as second:
        assert first != second
        assert first.is_dir()
    assert not list(Path("runs").iterdir())


@pytest.fixture
def run():
    return evolve.run(write_problem(), out="run", candidates=50)


@pytest.mark.slow
def test_a_database_from_a_newer_version_is_refused_and_left_alone(run):
    query("run", "UPDATE alembic_version SET version_num = '9999'")
    for command in ("best", "resume"):
        assert "Upgrade formula-evolve" in cli(command, "run", code=2).stderr
    assert query("run", "SELECT * FROM alembic_version") == [("9999",)]


DAMAGE = {
    "emptied": lambda path: path.write_bytes(b""),
    "overwritten": lambda path: path.write_text("hello" * 100),
    "cut off": lambda path: path.write_bytes(path.read_bytes()[:5000]),
    "facts gone": lambda path: query("run", "DELETE FROM facts"),
    "candidates gone": lambda path: query("run", "DELETE FROM candidates"),
    "broken JSON": lambda path: query("run", "UPDATE candidates SET parents = '['"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_database_is_named(run, damage):
    DAMAGE[damage](Path("run/run.db"))
    for action in (evolve.open_run, lambda folder: evolve.resume(folder, candidates=1)):
        with pytest.raises(evolve.InputError, match=r"run\.db is damaged"):
            action("run")


def without_root_powers():
    """Give up CAP_DAC_OVERRIDE, with which root may write even to read-only files."""
    if os.geteuid() == 0:
        assert ctypes.CDLL(None).prctl(24, 1) == 0


@pytest.mark.slow
def test_a_killed_run_in_a_read_only_folder_can_be_read():
    with started("run", write_problem(), "--candidates", 10**9, "--out", "run") as process:
        wait_for(lambda: len(query("run", "SELECT id FROM candidates")) > 5)
        for command in ("best", "show", "report"):
            cli(command, "run")
        kill_and_outlive(process)
    Path("run/run.db-shm").unlink()
    for path in [*Path("run").iterdir(), Path("run")]:
        path.chmod(0o555)
    files = sorted(Path("run").iterdir())
    assert "mutation" in cli("best", "run", preexec_fn=without_root_powers).stdout
    cli("show", "run", preexec_fn=without_root_powers)
    assert cli("report", "run", preexec_fn=without_root_powers).stdout == "run.html\n"
    assert "Resume a copy" in cli("resume", "run", code=2, preexec_fn=without_root_powers).stderr
    assert sorted(Path("run").iterdir()) == files


def test_a_run_of_the_first_format_can_be_read_where_it_cannot_be_upgraded():
    shutil.copytree(DATA / "format-0001", "run")
    before = Path("run/run.db").read_bytes()
    for path in ("run/run.db", "run"):
        Path(path).chmod(0o555)
    assert "Best formula" in cli("best", "run", preexec_fn=without_root_powers).stdout
    assert Path("run/run.db").read_bytes() == before


@pytest.mark.slow
def test_a_full_disk_stops_the_run_and_it_resumes():
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (120_000, 120_000))

    config = write_problem(config="[search]\nbatch = 10")
    done = cli("run", config, "--candidates", 600, "--out", "run", code=1, preexec_fn=small_disk)
    assert "the disk is full" in done.stderr
    assert "evolve resume run" in done.stderr
    assert front_of(evolve.resume("run")) == front_of(evolve.run(config, candidates=600))


@pytest.mark.slow
def test_a_second_interrupt_stops_at_once():
    config = write_problem(
        """
        import time
        if os.path.exists("hang"):
            time.sleep(99)
        return error_of(formula)
        """
    )
    Path("problem.py").write_text("import os\n" + Path("problem.py").read_text())
    with started("run", config, "--out", "run") as process:
        wait_for(lambda: len(query("run", "SELECT id FROM candidates")) > 2)
        Path("hang").touch()
        time.sleep(0.3)
        for _ in range(2):
            process.send_signal(signal.SIGINT)
            time.sleep(0.1)
        out, _ = process.communicate(timeout=20)
    assert process.returncode == 130
    assert out == ""


@pytest.mark.slow
def test_kill_9_at_20_random_moments_loses_nothing(server):
    rng = random.Random(0)
    server.respond = lambda request: time.sleep(0.1) or f"X13**0.7*X{request.number % 20 + 1}**0.1"
    start = [
        "run",
        "--model",
        "ollama/m",
        "--base-url",
        server.url,
        "--calls",
        1200,
        "--out",
        "run",
    ]
    kept = {"SELECT id, reply FROM calls": [], "SELECT id, content, metrics FROM candidates": []}
    for attempt in range(20):
        with started(*(["resume", "run"] if Path("run").exists() else start)) as process:
            # Half of the moments fall in start-up, and half in the search, on any machine.
            asked = len(server.requests)
            wait_for(lambda: attempt % 2 == 0 or len(server.requests) > asked)  # noqa: B023
            time.sleep(rng.uniform(0, 2.5))
            seen = {sql: query("run", sql) for sql in kept}
            assert process.poll() is None, process.stderr.read()
            kill_and_outlive(process)
        if Path("run").exists():
            assert query("run", "PRAGMA integrity_check") == [("ok",)]
        for sql in kept:
            now = query("run", sql)
            assert set(kept[sql]) | set(seen[sql]) <= set(now)
            kept[sql] = now
    assert all(kept.values())
    finished = evolve.resume("run", settings={"llm.concurrency": 32})
    assert finished.state == "finished"
    assert finished.calls == 1200
    ((stored, judged),) = query("run", "SELECT count(*), sum(judged) FROM calls")
    assert stored == 1200
    assert judged == 1200
