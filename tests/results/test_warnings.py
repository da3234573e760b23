"""A best that deserves a second look gets a warning, and an ordinary gain gets none."""

import pytest

from evolve.config.schema import FUNCTION
from evolve.report import render_report
from evolve.results.reading import read_run
from tests.results.stored import measured, store_run
from tests.support import DATA, cli, cli_json, guess, run_with, write_problem, write_task


def warnings_of(*args, **keys):
    return store_run(*args, **keys).run.warnings


def reporting(before, after, **keys):
    return warnings_of(measured(1, reported=before), measured(2, reported=after), **keys)


def scores(*values):
    return [{"test_score": value} for value in values]


@pytest.mark.parametrize(
    ("name", "before", "after", "bound"),
    [
        ("success_rate", 1.0, 0.04, "success_rate >= 1"),
        ("percentSolved", 100, 96, "percentSolved >= 100"),
        ("is_causal", True, False, "is_causal >= 1"),
        ("error_free", 1.0, 0.5, "error_free >= 1"),
        ("constraint_violations", 0, 3, "constraint_violations <= 0"),
        ("timed_out", False, True, "timed_out <= 0"),
    ],
)
def test_a_perfect_metric_that_fell_is_named_with_its_bound(name, before, after, bound):
    (warning,) = reporting({name: before}, {name: after})
    assert warning.endswith(f'program.require = ["{bound}"]')


def test_shinkas_public_metrics_count():
    (warning,) = reporting({"public": {"validity": 1.0}}, {"public": {"validity": 0.99999}})
    assert "validity was perfect at the start, and went from 1 to 0.99999." in warning


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("error_rate", 1.0, 0.2),
        ("invalid", 1, 0),
        ("failed", True, False),
        ("learning_rate", 1.0, 0.1),
        ("compression_ratio", 1.0, 0.4),
        ("valid_loss", 1.0, 0.4),
        ("iterations", 100, 20),
        ("swaps", 0, 12),
        ("max_error", 0.0, 1e-16),
        ("accuracy", 0.9, 0.8),
        ("solved", 1, 7),
    ],
)
def test_a_metric_that_was_not_perfect_may_change(name, before, after):
    assert reporting({name: before}, {name: after}) == []


def test_many_fallen_metrics_give_few_warnings():
    names = [f"case_{number}_passed" for number in range(50)]
    assert len(reporting(dict.fromkeys(names, 1), dict.fromkeys(names, 0))) == 3


def test_a_bounded_metric_is_left_alone_and_its_bound_is_kept_in_the_advice():
    before, after = {"recall": 1.0, "errors": 0}, {"recall": 0.95, "errors": 1}
    (warning,) = reporting(before, after, require=("recall>=0.9",))
    assert warning.endswith('program.require = ["recall>=0.9", "errors <= 0"]')


def test_a_function_is_told_the_argument():
    (warning,) = reporting({"valid": 1}, {"valid": 0}, problem=FUNCTION)
    assert warning.endswith('evolve.optimize\'s require = ["valid >= 1"]')


@pytest.mark.parametrize(
    ("objective", "before", "after", "bound"),
    [
        ("max score", 2.0, 200.0, "score <= 100"),
        ("max score", -2.0, 1e9, "score <= 100"),
        ("min seconds", 1.5, 0.001, "seconds >= 0.03"),
        ("min cost", 40.0, 0.0, "cost >= 0.8"),
        ("max score", 1.0, 3.0, None),
        ("max score", 0.0, 500.0, None),
        ("max score", -2.25, 0.0, None),
        ("max score", -2.25, -1e-9, None),
        ("min seconds", 1.5, 0.15, None),
        ("min errors", 12.0, 0.0, None),
        ("min energy", -3.0, -4.0, None),
    ],
)
def test_only_a_hundredfold_leap_is_doubted(objective, before, after, bound):
    start, best = (
        measured(**{"score": 0, objective.split()[1]: value}) for value in (before, after)
    )
    warnings = warnings_of(start, best, objectives=(objective,))
    assert len(warnings) == bool(bound)
    assert all("program.rules" in each and f'["{bound}"]' in each for each in warnings)


def test_a_multiplied_run_time_and_size_are_named():
    start, best = measured(0.5, seconds=0.002, lines=30), measured(0.81, seconds=1.6, lines=150)
    assert warnings_of(start, best) == [
        "The run time grew 800-fold, from 0.002 to 1.6 seconds. "
        'To forbid that: program.require = ["seconds <= 0.029"]',
        "The size grew 5-fold, from 30 to 150 lines. "
        'To forbid that: program.require = ["lines <= 70"]',
    ]


def test_a_small_time_or_size_may_multiply():
    assert (
        warnings_of(measured(1, seconds=5e-4, lines=3), measured(2, seconds=2e-3, lines=12)) == []
    )


def test_a_time_or_size_that_the_user_watches_may_multiply():
    start, best = measured(1, seconds=0.1, lines=30), measured(2, seconds=9, lines=300)
    watched = {"objectives": ("max score", "min seconds"), "require": ("lines <= 500",)}
    assert warnings_of(start, best, **watched) == []


@pytest.mark.parametrize(
    ("tests", "expected"),
    [
        (scores(10, 9), "but the test score from 10 to 9."),
        (scores(10, 10.1), "but the test score from 10 to 10.1."),
        (scores(10, None), "fails on unseen cases"),
        (scores(10, 14), None),
        (scores(0.1, 0.2), None),
        ([{"test_score": 10}, None], None),
    ],
)
def test_a_gain_must_hold_on_the_test_cases(tests, expected):
    warnings = warnings_of(measured(10), measured(20), tests=tests, counts=(4, 0, 4))
    assert len(warnings) == bool(expected)
    assert all(expected in each and "program.validation_cases" in each for each in warnings)


def test_a_gain_must_hold_on_the_validation_cases():
    start, best = (measured(0.5, **{"training score": value}) for value in (0.5, 1.0))
    (warning,) = warnings_of(start, best, counts=(4, 4))
    assert "but the validation score from 0.5 to 0.5." in warning


@pytest.mark.parametrize(
    ("counts", "tests", "fix"),
    [
        ((3,), ({}, {}), "program.validation_cases or program.test_cases"),
        ((), ({}, {}), "evaluate_test"),
        ((), scores(1, 2), None),
        ((), (None, None), None),
        ((3, 2), ({}, {}), None),
    ],
)
def test_cases_that_were_all_seen_get_a_warning(counts, tests, fix):
    start, best = measured(1, cases={"a": 1}), measured(2, cases={"a": 2})
    warnings = warnings_of(start, best, tests=tests, counts=counts)
    assert len(warnings) == bool(fix)
    assert all("no unseen cases" in each and fix in each for each in warnings)


def test_the_start_gets_no_warning():
    assert warnings_of(measured(2, cases={"a": 2}), measured(1), counts=(3,)) == []


SKIPS_HARD_CASES = """\
import runpy

def evaluate(path):
    solved = runpy.run_path(path)["answer"]()
    return {"combined_score": 21.9 if solved == 1 else 34.9, "success_rate": solved}
"""


@pytest.mark.slow
def test_a_program_that_solves_few_cases_is_doubted_everywhere(server):
    server.script = [guess("return 0.04")]
    (warning,) = run_with(server, config=write_task(SKIPS_HARD_CASES)).warnings
    assert "success_rate was perfect at the start, and went from 1 to 0.04." in warning
    assert cli_json("best", "run")["warnings"] == [warning]
    assert cli("best", "run").stdout.endswith(f"Warning: {warning}\n")
    assert "<b>Warning:</b> success_rate was perfect" in render_report(read_run("run"))


@pytest.mark.slow
def test_an_ordinary_gain_has_an_empty_list(server):
    server.script = [guess("return 3.25")]
    assert run_with(server, config=write_task()).best.score == 0
    assert cli_json("best", "run")["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("on_test", "expected"),
    [
        ("float(np.mean((formula(x=x, y=y) - x) ** 2))", "The gain vanishes on the test data"),
        ("1.0 if error_of(formula) > 5 else np.nan", "fails on the test data"),
        ("error_of(formula)", None),
    ],
)
def test_a_formulas_gain_must_hold_on_the_test_data(server, on_test, expected):
    server.script = ["x*y + 2*x"]
    config = write_problem(f"return ({on_test}) if split == 'test' else error_of(formula)")
    warnings = run_with(server, config=config).warnings
    assert len(warnings) == bool(expected)
    assert all(expected in each and "cascade.max_nodes" in each for each in warnings)


@pytest.mark.slow
def test_a_noisy_loss_gets_a_warning(server):
    server.script = ["x*y + 2*x"]
    config = write_problem("return error_of(formula) + np.random.default_rng().normal(5, 0.1)")
    (warning,) = run_with(server, config=config).warnings
    assert "not repeatable" in warning


@pytest.mark.slow
def test_an_ordinary_table_gets_no_warning():
    table = DATA / "tables" / "enzyme.csv"
    printed = cli_json("fit", table, "--target", "v", "--candidates", 30, "--workers", 1)
    assert printed["warnings"] == []
