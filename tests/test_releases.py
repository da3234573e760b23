"""The two promises: what was written against a release works, and what it stored opens."""

import json
import shutil
import subprocess
import sys

import pytest

import evolve
from tests.support import DATA, cli, cli_json, query, run_with
from tests.surface import surface

RELEASES = sorted(DATA.glob("release-*"))
OWN_WORDING = {"release-1": "Already tried, so do not repeat", "release-2": "What became of"}
"""A phrase of each release's request template."""


def kept(pattern):
    """Parametrize a test with what the releases have under that pattern."""
    paths = sorted(DATA.glob(f"release-*/{pattern}"))
    return pytest.mark.parametrize("path", paths, ids=[str(p.relative_to(DATA)) for p in paths])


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
    assert any(small or OWN_WORDING[release.name] in each.text for each in server.requests)


@kept("program-starter")
def test_a_releases_templates_for_programs_render_every_task(server, path):
    shutil.copytree(path, "mine")
    reply = "Idea: shift it\n```python\ndef schedule(hours, weight, due):\n    return {}\n```"
    server.script = [reply.format("1 / 0"), "No idea."]
    server.respond = lambda request: reply.format(
        f"sorted(range(20), key=lambda j: due[j] + {request.number} * hours[j] / weight[j])"
    )
    run = run_with(server, calls=8, config="mine")
    assert run.best.origin == "openai/m"
    assert "Repair the parent" in server.requests[1].text
    assert "ZeroDivisionError" in server.requests[1].text
    assert "better than its parent" in server.requests[-1].text


@kept("*-run")
def test_a_releases_run_opens_whole_and_resumes_from_its_own_copy(path):
    shutil.copytree(path, "run")
    rows = query("run", "SELECT id, formula, loss FROM formulas")
    before = evolve.open_run("run")
    assert [(r.id, r.text, r.loss) for r in before.formulas()] == rows
    assert f"id {before.best.id}," in cli("best", "run").stdout
    after = evolve.resume("run", candidates=40, settings={"models": []})
    assert after.candidates == before.candidates + 40
    assert [(r.id, r.text, r.loss) for r in after.formulas()][: len(rows)] == rows


@kept("*-run/records.jsonl")
def test_each_record_of_a_releases_run_has_the_values_that_the_release_exported(path):
    shutil.copytree(path.parent, "run")
    exported = cli("export", "run", "--to", "jsonl").stdout.splitlines()
    for now, then in zip(exported, path.read_text().splitlines(), strict=True):
        assert_holds(json.loads(now), json.loads(then))


@kept("*-run/best.json")
def test_a_releases_run_has_the_result_that_the_release_showed(path):
    shutil.copytree(path.parent, path.parent.name)
    assert_holds(cli_json("best", path.parent.name), json.loads(path.read_text()))


def assert_holds(now, then):
    """Assert that `now` has all that `then` has. It may have further keys."""
    if isinstance(then, dict) and then:
        for key in then:
            assert_holds(now[key], then[key])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == then


@pytest.mark.slow
@kept("script.py")
def test_a_script_written_against_a_release_runs(path):
    done = subprocess.run([sys.executable, path], capture_output=True, text=True, timeout=600)
    assert done.stdout == "All of it ran.\n", done.stderr
