"""Fitting a column of a table."""

from pathlib import Path

import numpy as np
import pytest

import evolve
from evolve_evaluator.formula import Formula, parse
from evolve_evaluator.problem import Split
from evolve_evaluator.table.problem import TableProblem
from evolve_evaluator.table.settings import TableSettings
from tests.support import DATA, cli, cli_json, query


def write_table(name, law, rows=300, seed=0, noise=0.0):
    rng = np.random.default_rng(seed)
    u, v = rng.uniform(-2, 2, (2, rows))
    columns = np.c_[u, v, law(u, v) + noise * rng.normal(size=rows)]
    np.savetxt(name, columns, delimiter=",", header="u,v,y", comments="")


def test_an_exact_law_is_found_and_a_test_file_is_reported_on():
    write_table("train.csv", lambda u, v: 2.5 * u * v + np.sin(u))
    write_table("other.csv", lambda u, v: 2.5 * u * v + np.sin(u) + 1, seed=1)
    best = cli_json(
        "fit", "train.csv", "--target", "Y", "--test", "other.csv", "--candidates", 2500
    )["best"]
    assert best["generalization_loss"] < 1e-20
    assert best["nodes"] <= 10
    assert best["test_loss"] == pytest.approx(
        1 / np.loadtxt("other.csv", delimiter=",", skiprows=1)[:, 2].var()
    )


@pytest.mark.slow
def test_noise_is_not_fitted():
    write_table("t.csv", lambda u, v: 3 * u, noise=0.5)
    assert cli_json("fit", "t.csv", "--target", "y", "--candidates", 800)["best"]["nodes"] <= 7


@pytest.mark.slow
def test_pure_noise_gives_a_constant_and_the_run_says_so():
    write_table("t.csv", lambda u, v: 5.0, noise=1.0)
    result = cli_json("fit", "t.csv", "--target", "y", "--candidates", 600)
    assert result["best"]["nodes"] == 1
    assert "no relation" in result["conclusion"]


@pytest.mark.slow
def test_a_run_ends_once_it_is_exact_alike_on_any_workers_unless_a_count_is_asked_for():
    write_table("t.csv", lambda u, v: u * v**2 / (4 * np.pi))
    fit = ["fit", "t.csv", "--target", "y", "--time", 250]
    output = cli(*fit, "--out", "run", "--workers", 1).stdout
    assert "1/(4*pi)*u*v**2" in output
    assert "It stopped early" in output
    first, second = cli_json("best", "run"), cli_json(*fit, "--workers", 2)
    assert first["candidates"] == second["candidates"] < 1000
    assert first["best"]["origin"] == "product"
    assert first["front"][-1] == first["best"]
    assert "exact formula" in cli("resume", "run").stderr
    assert cli_json("resume", "run", "--candidates", 400)["candidates"] == first["candidates"] + 400
    assert cli_json(*fit, "--candidates", 500)["candidates"] == 500


@pytest.mark.slow
def test_an_exact_law_spares_the_default_budget_of_calls_and_findings_reach_the_model(server):
    write_table("t.csv", lambda u, v: np.tanh(u - v))
    server.respond = lambda request: "tanh(u - v)"
    flags = ["--model", "ollama/m", "--base-url", server.url, "--llm-only", "--out", "run"]
    assert cli_json("fit", "t.csv", "--target", "y", *flags)["calls"] < 20
    assert "depends on u and v only through u - v" in server.requests[0].text
    assert {origin for (origin,) in query("run", "SELECT origin FROM candidates")} == {
        "seed",
        "ollama/m",
    }


@pytest.mark.slow
def test_a_high_frequency_is_found():
    output = cli("fit", DATA / "tables" / "chirp.csv", "--target", "y", "--time", 250).stdout
    assert "  t*sin(14*pi*t)\n" in output.rpartition("Best formula")[2]


def problem_of(text, target="y"):
    Path("t.csv").write_text(text, encoding="utf-8")
    return TableProblem(TableSettings(file="t.csv", target=target))


def test_odd_columns_get_legal_names_and_what_is_left_out_is_counted():
    rows = [f"{n},s{n},{n},{n * n},{n % 3},{n % 5},{n % 7},7,{2 * n}" for n in range(1, 21)]
    rows += ["21,s,,1,1,1,1,7,1", "22,s,1,1,1,1,1,7,n/a"]
    problem = problem_of(",site,Temp (°C),Temp_C,lambda,2θ,max,k,y\n" + "\n".join(rows))
    assert list(problem.variables) == ["Temp_C_2", "Temp_C", "lambda_", "x_2θ", "max"]
    assert "Temp (°C)" in problem.variables["Temp_C_2"]
    notices = " ".join(problem.notices)
    for expected in (
        "1 text column: site",
        "1 constant column: k",
        "1 unnamed column",
        "2 rows with gaps",
    ):
        assert expected in notices
    exact = Formula(parse("max(2*Temp_C_2, max)", problem.variables))
    assert problem.loss(exact, Split.TEST) == 0


def test_the_mean_is_a_baseline_of_one_also_for_values_far_from_zero():
    problem = problem_of("x,y\n" + "".join(f"{n},{1000000.4 + n / 1e3}\n" for n in range(20)))
    assert problem.loss(Formula(parse(problem.baselines["mean"])), Split.TRAINING) == pytest.approx(
        1
    )


def test_a_line_of_sums_is_no_data():
    problem = problem_of("x,y\n" + "".join(f"{n},{2 * n}\n" for n in range(20)) + "190,380")
    assert problem.domains == {"x": (0, 19)}
    assert "row 22, which holds the sums" in problem.notices[0]


def test_rows_are_shuffled_and_split_60_20_20():
    problem = problem_of("x,y\n" + "\n".join(f"{n},{n}" for n in range(1000)))
    screening, *parts = (set(problem.sample(split).target) for split in list(Split)[:4])
    assert [len(part) for part in parts] == [600, 200, 200]
    assert len(set.union(*parts)) == 1000
    assert screening < parts[0]
    assert max(parts[0]) > 900


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,why\n1,2", "no column y"),
        ("x,y\n1,2\n2,3", "2 whole rows; it needs 5"),
        ("x,y\n" + "".join(f"{n},a\n" for n in range(20)), "must hold numbers"),
        ("x,y\n" + "".join(f"{n},5\n" for n in range(20)), "the same in every row"),
        ("x,y\n" + "".join(f"a,{n}\n" for n in range(20)), "no column of varying numbers"),
    ],
    ids=lambda value: value[:12],
)
def test_a_table_with_nothing_to_fit_says_why(text, message):
    with pytest.raises(evolve.InputError, match=message):
        problem_of(text)


@pytest.mark.slow
def test_the_description_reaches_the_model_and_changed_data_is_noticed(server):
    write_table("t.csv", lambda u, v: u * v)

    flags = ["--model", "ollama/m", "--base-url", server.url, "--calls", 1, "--out", "run"]
    cli("fit", "t.csv", "--target", "y", "--describe", "Drag on a sphere.", *flags)
    assert "Drag on a sphere." in server.requests[0].text
    write_table("t.csv", lambda u, v: u + v)
    assert "--rescore" in cli("resume", "run", "--calls", 1, code=2).stderr
    Path("t.csv").unlink()
    assert cli_json("resume", "run", "--calls", 1)["calls"] == 2
