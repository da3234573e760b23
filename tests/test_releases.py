"""The two promises: what was written against a release works, and what it stored opens."""

import shutil

import pytest

import evolve
from tests.support import DATA, cli, query, run_with
from tests.surface import surface

RELEASES = sorted(DATA.glob("release-*"))


@pytest.mark.slow
def test_no_name_argument_flag_key_or_field_of_a_release_is_gone():
    released = {
        line for each in RELEASES for line in (each / "surface.txt").read_text().splitlines()
    }
    assert len(released) > 300
    assert released - surface() == set()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
@pytest.mark.parametrize("small", [False, True])
def test_what_a_releases_init_wrote_runs_with_its_own_templates(server, release, small):
    shutil.copytree(release / "starter", "mine")
    server.script = ["weight/hours  # urgency\nweight/nonsense"]
    server.respond = lambda request: f"weight/hours - {request.number}e-3*due"
    run = run_with(server, calls=12, config="mine", model={"small": small})
    assert run.best.test_loss < run.baselines["seed"].test_loss
    assert all("Parent: " in request.text for request in server.requests)
    assert any("Already tried, so do not repeat" in request.text for request in server.requests)


@pytest.mark.parametrize("stored", sorted(DATA.glob("release-*/*-run")), ids=lambda path: path.name)
def test_a_releases_run_opens_whole_and_resumes_from_its_own_copy(stored):
    shutil.copytree(stored, "run")
    rows = query("run", "SELECT id, formula, loss FROM formulas")
    before = evolve.open_run("run")
    assert [(r.id, r.formula, r.loss) for r in before.formulas()] == rows
    assert before.best.formula in cli("best", "run").stdout
    after = evolve.resume("run", candidates=40)
    assert after.candidates == before.candidates + 40
    assert [(r.id, r.formula, r.loss) for r in after.formulas()][: len(rows)] == rows
