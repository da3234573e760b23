"""The docs' examples run, and their tables are complete."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import evolve
from evolve.config.schema import Config
from evolve.llm.providers import PROVIDERS
from evolve.llm.settings import ModelSettings
from tests.programs.projects import edit
from tests.support import ROOT, cli

PAGES = {path.name: path for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text(encoding="utf-8"), re.S)


@pytest.mark.slow
def test_the_python_example_runs_and_all_public_names_exist():
    (example,) = blocks("commands.md", "python")
    exec(example, {})
    assert all(getattr(evolve, name) for name in evolve.__all__)


@pytest.mark.slow
def test_the_estimators_example_runs():
    exec("".join(blocks("tables.md", "python")), {})


@pytest.mark.slow
def test_the_notebook_example_runs():
    names = {}
    exec("".join(blocks("problems.md", "python")), names)
    assert names["run"].candidates == 200


@pytest.mark.slow
def test_the_example_of_optimize_runs():
    names = {}
    exec("".join(blocks("projects.md", "python")), names)
    Path("reply.txt").write_text("```text\ncat: animal\noak: plant\n```")
    assert names["improve"]("command/cat reply.txt").best.score == 0.5


def test_the_smallest_problem_can_be_searched():
    Path("problem.py").write_text(blocks("problems.md", "python")[0])
    Path("config.toml").write_text('problem = "problem.py"')
    run = evolve.run("config.toml", candidates=100)
    assert run.best.test_loss < run.baselines["seed"].test_loss


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["README.md", "problems.md", "programs.md", "projects.md", "radar.md", "tables.md"]
)
def test_the_commands_of_a_page_run_in_order(page, server):
    """Searches are cut short, and a model's server is a stand-in."""
    shutil.copytree(ROOT / "examples", "examples")

    def respond(request):
        if "def tokenize(" in request.text:
            return edit("def tokenize(", f"x = {request.number}\ndef tokenize(")
        return f"```python\nx = {request.number}\n```" if "Idea: ..." in request.text else "X9*X3"

    server.respond = respond
    lines = [shlex.split(line, comments=True) for line in "".join(blocks(page, "sh")).splitlines()]
    commands = [words[1:] for words in lines if words[:1] == ["evolve"]]
    assert commands
    for args in commands:
        if args[0] in ("run", "resume", "fit"):
            args += ["--time", "2s"]
        if "--model" in args:
            args += ["--base-url", server.url]
        cli(*args)


def test_every_setting_and_provider_is_documented():
    text = "".join(path.read_text(encoding="utf-8") for path in PAGES.values())
    keys = list(ModelSettings.model_fields)
    for name, value in Config():
        prefix = "" if name == "radar" else f"{name}."
        keys += [prefix + key for key, _ in value] if hasattr(value, "model_dump") else [name]
    assert [key for key in keys if f"`{key}`" not in text] == []
    for name, provider in PROVIDERS.items():
        assert re.search(
            rf"--model \"?{name}\b.*{provider.key_env or ''}.*{provider.base_url or ''}", text
        )


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", PAGES[page].read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [title.lower().replace(" ", "-") for title in titles], link
