"""A pole inside the data is stopped, and a formula that is valid where the data lies is not."""

import numpy as np
import pytest

from evolve_evaluator.formula import parse
from evolve_evaluator.formula.domain.check import Domain
from evolve_evaluator.radar.problem import RadarProblem
from evolve_evaluator.radar.settings import RadarSettings
from evolve_evaluator.table.problem import TableProblem
from evolve_evaluator.table.settings import TableSettings
from tests.support import DATA, cli_json

rng = np.random.default_rng(0)
LOW, X, Y = rng.uniform(1, 3, (3, 300))
POINTS = {"low": LOW, "high": LOW + rng.uniform(0, 2, 300), "x": X, "y": Y}
POINTS["side"] = X * rng.choice([-1, 1], 300)
LIMITS = {name: (values.min(), values.max()) for name, values in POINTS.items()}


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(1 - (low/high)**2)",
        "1/sqrt(1 - low/high)",
        "ln(high - low)",
        "x/(high**2 - low**2)",
        "1/(x*x - 3*x + 3)",
        "sqrt(x**2 + y**2 - 2*x*y*cos(low))",
        "1/side",
        "arcsin(low/high) + arccos(low/high)",
        "tan(low/high) + arctan(x/side)",
    ],
)
def test_valid_formulas_pass(text):
    assert Domain(LIMITS, POINTS).risk(parse(text)) is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1/(x - 2)", "x - 2 is 0 near x = 2"),
        ("1/(x - y)", "x - y is 0 near"),
        ("low/(x - 2)**2", "is 0 near x = 2"),
        ("(x - y)**-2", "x - y is 0"),
        ("ln(abs(x - 2))", "is 0 near x = 2"),
        ("1/(x*x - 4*x + 4)", "is 0 near x = 2"),
        ("1/((x - 2)**2 + (y - 2)**2)", "is 0 near x = 2, y = 2"),
        ("1/(1 + cos(1.5*x))", "is 0 near x = 2.09"),
        ("tan(x)", "cos(x) is 0 near x = 1.5"),
        ("1/arctan(x - 2)", "is 0 near x = 2"),
        ("arccos(x/2)", "arccos(x/2) may be undefined"),
        ("1 + sqrt(low - x)", "sqrt(low - x) may be undefined: it is at low = "),
    ],
)
def test_a_pole_or_a_gap_inside_the_data_is_stopped_with_its_cause(text, cause):
    assert cause in Domain(LIMITS, POINTS).risk(parse(text))


def test_without_points_a_box_is_checked_up_to_its_corners():
    domain = Domain({"a": (0.0, 1.0), "b": (1.0, 2.0)}, None)
    assert domain.risk(parse("1/(a*a - a + 1)")) is None
    assert "a = 1, b = 1" in domain.risk(parse("1/(b - a)"))


def test_radar_features_keep_their_relations_but_not_the_ranges_of_the_data():
    radar = RadarProblem(RadarSettings())
    domain = Domain(radar.domains, radar.domain_points)
    assert domain.risk(parse("sqrt(X11 - X9) + sqrt(X17 - X13)")) is None
    for text in ("1/X12", "1/(X17 - X13)", "sqrt(11 - X3)", "1/(X9 - X10)", "sqrt(X1 - 5)"):
        assert domain.risk(parse(text))


def test_test_rows_have_no_say():
    def problem(rows):
        np.savetxt("t.csv", rows, delimiter=",", header="a,y", comments="")
        return TableProblem(TableSettings(file="t.csv", target="y"))

    rows = np.c_[X, Y]
    before = problem(rows)
    rows[~np.isin(X, before.judged_inputs["a"]), 0] = -99
    after = problem(rows)
    assert (rows[:, 0] == -99).sum() == 60
    assert after.domains == before.domains
    assert after.overview() == before.overview()
    assert after.domain_points["a"].min() >= 1


@pytest.mark.slow
def test_a_law_of_related_columns_is_taken_from_a_model(server):
    server.script = ["c*sqrt(1 - (m_0/m)**2)"]
    flags = ["--model", "openai/m", "--base-url", server.url, "--calls", 1, "--llm-only"]
    best = cli_json("fit", DATA / "tables" / "related.csv", "--target", "v", *flags)["best"]
    assert best["formula"] == "c*sqrt(1 - (m_0/m)**2)"
    assert best["test_loss"] < 1e-15
    assert "m_0 <= m" in server.requests[0].text
