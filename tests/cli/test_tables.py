"""`fit` and `predict` on tables as scientists bring them."""

import csv
import itertools
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import evolve
from evolve.results.reading import read_run
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import Formula, parse
from evolve_evaluator.formula.fitting.constants import fit_by_gradient
from evolve_evaluator.formula.syntax.tree import constants, operators
from evolve_evaluator.problem import Split
from evolve_evaluator.table.problem import TableProblem
from evolve_evaluator.table.settings import TableSettings
from tests.support import DATA, ROOT, cli, cli_json, query

TABLES = DATA / "tables"


def fit(name, target, *flags, candidates=100):
    """Run `evolve fit` on a table, and return what it wrote to stderr and the best record."""
    budget = ["--candidates", candidates, "--workers", 1, "--out", "run"]
    notices = cli("fit", TABLES / name, "--target", target, *flags, *budget).stderr
    return notices, evolve.open_run("run").best


def problem_of(path, target, **settings):
    return TableProblem(TableSettings(file=str(path), target=target, **settings))


@pytest.mark.slow
def test_error_bars_weigh_the_rows_and_give_a_reduced_chi_squared():
    _, best = fit("error-bars.dat", "rate", "--sigma", "rate_err")
    k, n = np.array([1.0, 50.0]), np.array([1e4, 50.0])
    assert Formula(parse(best.formula))(k=k, n=n) == pytest.approx(1.5 * k**0.4 / n**0.5, rel=0.06)
    assert 0.3 < best.test_figures["reduced_chi_squared"] < 2
    assert "reduced χ²" in cli("best", "run").stdout
    assert "give it as --sigma" in problem_of(TABLES / "error-bars.dat", "rate").notices[0]


@pytest.mark.slow
def test_eight_rows_give_their_law_and_no_curve_through_the_points():
    notices, best = fit("planets.csv", "period", candidates=250)
    assert best.formula == "a**1.5"
    assert best.test_loss is None
    assert "too few for a separate test" in notices
    with pytest.raises(FormulaError, match="3 numbers"):
        problem_of(TABLES / "planets.csv", "period").vet(Formula(parse("2*a**3 + 4*a + 5")), 0.0)


@pytest.mark.slow
def test_categories_become_inputs_a_sparse_column_costs_no_rows_and_new_rows_are_predicted():
    notices, best = fit("mixed.csv", "wear", candidates=200)
    assert best.test_loss < 1e-20
    assert "left out spot_check" in notices
    assert "rows with gaps" not in notices
    assert '1 where the column "metal" is "steel"' in cli("best", "run").stdout

    rows = "note;WET;Load;metal\n=1+1;true;-1,5;Brass\n;;;\nb;FALSE;;steel\nc;FALSE;2;steel\n"
    Path("new.csv").write_text(rows)
    assert cli_json("predict", "new.csv", "--run", "run") == {"predicted": [-3.5, None, None, 4]}
    done = cli("predict", "new.csv", "--run", "run")
    header, first, *others = csv.reader(done.stdout.splitlines(), delimiter=";")
    assert header[-1] == "predicted"
    assert first == ["'=1+1", "true", "-1,5", "Brass", "-3,5"]
    assert len(others) == 3
    assert "No value for 2 of 4 rows, such as row 3" in done.stderr
    for wrong, cause in [
        (
            rows.replace("Brass", "bras"),
            "row 2, column metal: the category 'bras' .* did you mean brass",
        ),
        (rows.replace("WET", "damp"), "no column wet"),
        (rows.replace(";2;", ";two;"), "row 5, column Load: 'two' is no number"),
    ]:
        Path("new.csv").write_text(wrong)
        assert re.search(cause, cli("predict", "new.csv", "--run", "run", code=2).stderr)


@pytest.mark.slow
def test_a_relative_loss_fits_all_decades_and_is_suggested_where_it_is_missing():
    notices, best = fit("arrhenius.csv", "k", "--loss", "relative")
    temperatures = np.loadtxt(TABLES / "arrhenius.csv", delimiter=",", skiprows=1)[:, 0]
    wanted = 3e11 * np.exp(-14000 / temperatures)
    assert Formula(parse(best.formula))(T=temperatures) == pytest.approx(wanted, rel=0.02)
    assert "--loss relative" not in notices
    assert "--loss relative" in problem_of(TABLES / "arrhenius.csv", "k").notices[0]
    assert "Residuals" in Path(cli("report", "run").stdout.strip()).read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_close_fit_does_not_show_the_r_squared_of_an_exact_one():
    fit(ROOT / "examples" / "pendulum.csv", "period_s", candidates=200)
    assert re.search(r"Best formula: .* R² 0\.9999\d+,", cli("best", "run").stdout)


def test_a_guess_is_fitted_and_starts_the_search():
    guess = ["--guess", "1*s/(1*(1 + i/1) + s)"]
    notices, best = fit("enzyme.csv", "v", *guess, candidates=1)
    s, i = np.array([1.0, 20.0]), np.array([4.0, 0.5])
    wanted = 7.3 * s / (2.6 * (1 + i / 1.9) + s)
    assert Formula(parse(best.formula))(s=s, i=i) == pytest.approx(wanted, rel=0.02)
    assert best.origin == "guess"
    assert "The guess is fitted as" in notices


@pytest.mark.slow
def test_only_the_listed_operators_and_columns_appear():
    fit("related.csv", "v", "--operators", "+,*,exp", "--exclude", "m_0", candidates=150)
    used = {op for each in evolve.open_run("run").formulas() for op in operators(parse(each.text))}
    assert {"*"} < used <= {"+", "-", "*", "/", "exp"}
    assert list(cli_json("best", "run")["variables"]) == ["m", "c"]


def write(header, rows):
    Path("t.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return "t.csv"


def test_identifiers_are_left_out_unless_they_are_asked_for():
    path = write("sample_id,name,x,y", [(n, f"s{n}", n * n % 7, n + 0.5) for n in range(12)])
    problem = problem_of(path, "y")
    assert list(problem.variables) == ["x"]
    assert "1 identifier column: sample_id. To use one, list it in --inputs" in problem.notices[0]
    assert list(problem_of(path, "y", inputs=["Sample ID"]).variables) == ["sample_id"]


@pytest.mark.parametrize("loss", ["squared", "relative", "absolute"])
def test_a_weight_of_two_counts_as_the_row_twice(loss):
    rows = [(1, 2, 2), (2, 3, 1), (3, 7, 1), (4, 9, 0), (5, 11, 1), (6, 20, 1)]
    weighted = problem_of(write("x,y,w", rows), "y", weights="w", loss=loss)
    doubled = problem_of(write("x,y", [r[:2] for r in rows for _ in range(r[2])]), "y", loss=loss)
    ratios = [
        problem.loss(Formula(parse("2*x")), Split.TRAINING)
        / problem.loss(Formula("x"), Split.TRAINING)
        for problem in (weighted, doubled)
    ]
    assert ratios[0] == pytest.approx(ratios[1])


def test_an_absolute_loss_is_not_led_astray_by_outliers():
    path = write("x,y", [(n, 3 * n + 500 if n % 10 == 0 else 3 * n) for n in range(1, 100)])
    sample = problem_of(path, "y", loss="absolute").sample(Split.TRAINING)
    assert constants(fit_by_gradient(parse("1.5*x"), sample, 30)) == pytest.approx([3], rel=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inputs": ["lod"]}, "no column lod; did you mean load"),
        ({"exclude": ["erro"]}, "did you mean error"),
        ({"inputs": ["y"]}, "it is the target"),
        ({"operators": ["sine"]}, "no operator sine; did you mean sin"),
        ({"sigma": "error"}, "row 4, column error: an error bar must be positive"),
        ({"weights": "load"}, "row 2, column load: a weight must not be negative"),
        ({"loss": "relative"}, "row 3, column y: a relative error needs"),
    ],
)
def test_a_mistake_in_what_is_wanted_is_named(settings, message):
    path = write("load,error,y", [(n - 1, abs(n - 2), n * n - 1) for n in range(9)])
    with pytest.raises(evolve.InputError, match=message):
        problem_of(path, "y", **settings)


@pytest.mark.slow
def test_a_releases_run_keeps_its_inputs_and_predicts():
    shutil.copytree(DATA / "release-1" / "table-run", "run")
    data = Path("run/problem/data/pendulum.csv")
    assert len(cli_json("predict", data, "--run", "run")["predicted"]) == 39
    evolve.resume("run", candidates=1)
    assert read_run("run").config.table.inputs == ("length_m", "amplitude_rad")


def test_a_releases_run_keeps_the_names_that_it_gave_its_columns():
    shutil.copytree(DATA / "release-1" / "table-run", "run")
    query("run", "UPDATE facts SET value = replace(value, 'column \\\"length_m', 'column \\\"l₁')")
    assert read_run("run").config.table.names == {"l₁": "length_m"}


@pytest.mark.slow
def test_predict_tells_columns_apart_passes_over_units_and_doubts_other_scales():
    cases = itertools.product((1, 2, 3, 5), (1, 2, 4), (False, True))
    path = write("M,m,wet,F", [(M, m, wet, M * M * m + (7 if wet else 0)) for M, m, wet in cases])
    fit(Path(path).absolute(), "F", "--guess", "M**2*m + 1*wet", candidates=1)

    Path("new.csv").write_text("id,M,m,wet\n,kg,kg,\na,2,1,yes\nb,2,100,no\nMean,2,50,\n")
    done = cli("predict", "new.csv", "--run", "run", "--json")
    assert json.loads(done.stdout) == {"predicted": [None, 11, 400, None]}
    assert "m from 1 to 4, and here it is 100" in done.stderr
    Path("new.csv").write_text("M,wet\n2,yes\n")
    assert "no column m" in cli("predict", "new.csv", "--run", "run", code=2).stderr
    assert "as CSV" in cli("predict", path, "--run", "run", "--out", "p.xlsx", code=2).stderr
