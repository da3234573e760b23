"""Configs, and the budget that a run gets."""

from pathlib import Path

import pytest

from evolve.config.loading import load_config, parse_assignments, with_overrides
from evolve.config.overrides import Options
from evolve.config.schema import Config
from evolve.config.sections import Budget
from evolve.config.templates import load_templates
from evolve.search import budget
from evolve.store.records import Progress, Usage
from evolve_evaluator.errors import InputError


def load(text):
    Path("c.toml").write_text(text)
    return load_config("c.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[search]\nislnds = 2", "c.toml: unknown key search.islnds; did you mean islands"),
        ("islands = 2", "did you mean search.islands"),
        ("[serch]\nislands = 2", "did you mean search"),
        (
            '[[models]]\nname = "a/b"\ntemprature = 1',
            "models.0.temprature; did you mean temperature",
        ),
        ("[search]\nislands = 0", "search.islands = 0: should be greater than or equal to 1"),
        ("[radar]\ntargets = [30, 10]", "radar.targets: give the lower end first"),
        ("[radar]\ntotal_power_w = nan", "finite number"),
        ("[cascade]\nalpha = 0\nbeta = 0", "alpha and beta"),
        ('[budget]\ntime = "soon"', "a duration such as 90s"),
        ("seed = ", "c.toml is not valid TOML"),
        ('seeds = ["none.txt"]', "Cannot read .*none.txt"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_fix(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_key_pasted_into_a_config_is_not_echoed():
    with pytest.raises(InputError, match="did you mean api_key_env") as caught:
        load('[[models]]\nname = "openai/m"\napi_key = "sk-secret"')
    assert "sk-secret" not in str(caught.value)


def test_a_bad_seed_names_its_file_and_line():
    Path("s.txt").write_text("# two seeds\nX9\nX9 +* 2\n")
    with pytest.raises(InputError, match=r"s\.txt, line 3, position 5"):
        load('seeds = ["s.txt"]')


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_by_windows_editors_work(encoding):
    Path("mes données").mkdir()
    files = {
        "c.toml": '# réglages\nseeds = ["S.TXT"]\n[llm]\nprompts = "."\n',
        "S.TXT": "X9 × 2  # café\n\nX13\n",
        "SYSTEM.J2": "Vous êtes\nexpert.",
    }
    for name, text in files.items():
        Path("mes données", name).write_text(text, encoding=encoding, newline="\r\n")
    config = load_config("mes données/c.toml")
    assert config.seeds == ("X9 × 2", "X13")
    assert load_templates(config.llm.prompts)["system.j2"] == files["SYSTEM.J2"]


def test_set_reads_values_as_toml_or_else_as_text():
    settings = parse_assignments(
        ["radar.targets=[5, 6]", "budget.time=1h30m", "search.fitting=false"]
    )
    config = with_overrides(load_config("radar"), settings)
    assert config.radar.targets == (5, 6)
    assert config.budget.time == 5400
    assert config.search.fitting is False


def test_a_model_flag_keeps_what_the_config_says_of_that_model():
    config = load('[[models]]\nname = "ollama/a"\ntemperature = 0.3\n[[models]]\nname = "ollama/b"')
    (model,) = Options(models=["ollama/a"]).apply(config).models
    assert model.temperature == 0.3


@pytest.mark.parametrize(
    "moved", [{"base_url": "http://b"}, {"settings": {"models.0.base_url": "http://b"}}]
)
def test_a_key_does_not_follow_a_model_to_another_url(moved):
    config = load('[[models]]\nname = "vllm/a"\nbase_url = "http://a"\napi_key_env = "KEY"')
    assert Options(**moved).apply(config).models[0].api_key_env is None


def with_model(name, **fields):
    return with_overrides(Config(), {"models": [{"name": name, **fields}]})


LOCAL, HOSTED = with_model("ollama/m"), with_model("openai/m", input_price=1, output_price=1)


@pytest.mark.parametrize(
    ("config", "flags", "limits"),
    [
        (Config(), {}, {"time": 60}),
        (LOCAL, {}, {"calls": 100}),
        (LOCAL, {"time": 9}, {"time": 9}),
        (HOSTED, {"time": 9}, {"time": 9, "calls": 100}),
        (HOSTED, {"max_cost": 2}, {"max_cost": 2}),
        (with_overrides(LOCAL, {"budget.calls": 7}), {"candidates": 5}, {"candidates": 5}),
        (
            with_overrides(HOSTED, {"budget.calls": 7}),
            {"candidates": 5},
            {"candidates": 5, "calls": 7},
        ),
    ],
)
def test_flags_replace_the_budget_but_a_hosted_model_keeps_its_cap(config, flags, limits):
    assert budget.first_limits(config.budget, Budget(**flags), config.models) == Budget(**limits)


@pytest.mark.parametrize(
    ("config", "flags", "message"),
    [
        (Config(), {"calls": 5}, "never reached without a model"),
        (LOCAL, {"max_cost": 1}, "needs the price of ollama/m"),
        (with_model("ollama/m", input_price=0, output_price=0), {"max_cost": 1}, "free models"),
    ],
)
def test_a_budget_that_cannot_be_reached_is_refused(config, flags, message):
    with pytest.raises(InputError, match=message):
        budget.first_limits(config.budget, Budget(**flags), config.models)


def test_on_resume_flags_add_and_a_cap_on_spending_holds():
    spent = Progress(Budget(time=60, calls=10), seconds=61, models={"m": Usage(calls=4)})
    assert budget.extended_limits(spent, Budget(), HOSTED.models) == spent.limits
    assert budget.extended_limits(spent, Budget(time=9), HOSTED.models) == Budget(time=70, calls=10)
    assert budget.extended_limits(spent, Budget(calls=5), HOSTED.models) == Budget(calls=15)
    spent.models["m"].calls = 10
    with pytest.raises(InputError, match="used up its --calls"):
        budget.extended_limits(spent, Budget(time=9), HOSTED.models)
