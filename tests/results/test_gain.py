"""A run says what it has gained over its start, in the digits that mean something."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import evolve
from evolve.cli.views import print_run
from evolve.population.gain import Gain
from evolve.report import render_report
from evolve.results.digits import show_apart, show_uncertain
from evolve.results.reading import read_run
from evolve.store import folders
from tests.results.stored import measured, store_run
from tests.support import DATA, cli_json

CLEAR = (1.00123456, 1.05345678, Gain(0.05222222, 0.03111111, 0.07333333), True, 30)
UNCLEAR = (1.00123456, 1.01345678, Gain(0.01222222, -0.01888888, 0.04333333), False, 30)
SEEN = "the data that the search used"


def noisy_run(compared=None):
    start = measured(1.00123456, standard_error=0.012, cases={"a": 1.00123456})
    best = measured(
        1.05345678, standard_error=0.012, cases={"a": 1.05345678}, reported={"other": 0.12345678}
    )
    return store_run(start, best, compared, ({"test_score": 1.0012345}, {"test_score": 1.0534567}))


@pytest.mark.parametrize(
    ("value", "standard_error", "text"),
    [
        (1.05345678, 0.012, "1.05"),
        (0.99987, 0.004, "1.000"),
        (-0.0004, 0.02, "0.00"),
        (123456.7, 230, "123500"),
        (1.23456e-9, 2e-11, "1.23e-09"),
        (1.23456e20, 3e18, "1.23e+20"),
        (1e-12, 1e-9, "0"),
        (0.1, 1e-30, "1.00000000000000e-01"),
    ],
)
def test_a_value_ends_at_the_first_digit_of_its_error(value, standard_error, text):
    assert show_uncertain(value, standard_error) == text


def test_exact_values_get_the_digits_that_tell_them_apart():
    assert show_apart(2.63598312, 2.63598877) == ("2.6359831", "2.6359888")
    assert show_apart(123456.7, 1 / 3) == ("123500", "0.3333")


@pytest.mark.parametrize(
    ("compared", "text"),
    [
        (
            CLEAR,
            "On the test data, the best program raised the score from 1.00 to 1.05, a gain of "
            "0.05 or 5% (95% interval of the gain: 0.03 to 0.07).",
        ),
        (
            (2.0, 3.0, Gain.exact(1.0), False, 0),
            f"On {SEEN}, the best program raised the score from 2 to 3, a gain of 1 or 50%.",
        ),
        (
            (-2.25, 0.0, Gain.exact(2.25), False, 0),
            f"On {SEEN}, the best program raised the score from -2.25 to 0, a gain of 2.25.",
        ),
        (
            (0.0, 0.03, Gain(0.03, 0.0004, 0.0596), True, 30),
            "On the test data, the best program raised the score from 0.00 to 0.03, a gain of "
            "0.03 (95% interval of the gain: 0.0004 to 0.06).",
        ),
        (
            (None, 2.0, None, True, 0),
            "There is no gain to measure: the best program works on the test data, where the "
            "start failed.",
        ),
    ],
)
def test_a_success_is_said_in_one_sentence(compared, text):
    assert store_run(measured(1), measured(2), compared).finding == (text, True)


@pytest.mark.parametrize(
    ("compared", "reason"),
    [
        (
            UNCLEAR,
            f"on {SEEN}, the score went from 1.00 to 1.01, a gain of 0.01 "
            "(95% interval of the gain: -0.02 to 0.04).",
        ),
        ((2.0, 2.0, Gain.exact(0), True, 0), "on the test data, the score stayed at 2."),
        (
            (2.0, 1.5, Gain.exact(-0.5), True, 0),
            "on the test data, the score went from 2 to 1.5, a gain of -0.5.",
        ),
        ((2.0, None, None, True, 0), "the best program failed on the test data."),
        (
            (2.0, 3.0, None, True, 1),
            "there were too few measurements on the test data to tell one from noise.",
        ),
    ],
)
def test_a_run_without_a_shown_gain_is_no_success(compared, reason):
    finding = store_run(measured(1), measured(2), compared).finding
    assert finding == (f"No gain was shown: {reason}", False)


def test_a_start_that_stays_the_best_is_no_success():
    finding = store_run(measured(2), measured(1)).finding
    assert finding == ("No gain was shown: the best program is still the start.", False)


def test_a_lowered_objective_is_named_with_its_cases():
    start, best = measured(0, cost=8.0), measured(0, cost=6.0)
    compared = (8.0, 6.0, Gain.exact(2), False, 0)
    assert store_run(
        start, best, compared, counts=(3, 2), objectives=("min cost",)
    ).finding.text == (
        "On the validation cases that the search used, the best program lowered the cost from 8 "
        "to 6, a gain of 2 or 25%."
    )


def test_a_comparison_of_an_earlier_best_leaves_a_noisy_one_unconfirmed():
    noisy_run(CLEAR)
    with folders.open_store(Path("run")) as store:
        store.put("comparison", replace(store.comparison(), best_id=1))
        store.commit()
    details = read_run("run")
    assert details.run.gain is None
    assert "not yet confirmed" in details.finding.text
    assert not details.finding.is_success


@pytest.mark.parametrize("path", sorted(DATA.glob("*/**/run.db")), ids=lambda x: x.parent.name)
def test_an_old_run_without_noise_is_not_called_unconfirmed(path):
    shutil.copytree(path.parent, "run")
    assert "not yet confirmed" not in str(read_run("run").finding)


@pytest.mark.slow
def test_json_and_python_keep_every_digit():
    noisy_run(CLEAR)
    printed = cli_json("best", "run")
    assert printed["gain"] == {"value": 0.05222222, "low": 0.03111111, "high": 0.07333333}
    assert printed["best"]["score"] == 1.05345678
    assert evolve.open_run("run").gain == CLEAR[2]


def test_the_terminal_ends_with_the_gain_and_has_no_idle_digits(capsys):
    details = noisy_run(CLEAR)
    print_run(details, json=False)
    printed = capsys.readouterr().out
    assert details.finding.text in printed.partition("Best program")[2]
    assert "score 1.05, test score 1.05\n" in printed
    assert [digits for digits in ("1.053", "1.001", "0.1234") if digits in printed] == []


@pytest.mark.slow
def test_the_report_marks_a_gain_that_was_not_shown():
    details = noisy_run(UNCLEAR)
    page = render_report(details)
    assert f'<p class="finding doubt">{details.finding.text}</p>' in page
    assert "<dd>1.05</dd>" in page
