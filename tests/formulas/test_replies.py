"""Reading formulas out of replies."""

import json

import pytest

from evolve.formulas.prompting.replies import MAX_FORMULAS, read_reply
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.formula import parse, to_text
from tests.support import DATA

VARIABLES = [f"X{n}" for n in range(1, 21)]


def valid(reply, **options):
    formulas = []
    for proposal in read_reply(reply, VARIABLES, **options):
        try:
            formulas.append(to_text(parse(proposal.text, VARIABLES)))
        except FormulaError:
            continue
    return formulas


@pytest.mark.parametrize(
    "reply",
    [
        "X9*X13**0.5",
        "```python\nX9*X13**0.5\n```",
        "```X9*X13**0.5```",
        "Here you go:\n\n```\nscore = X9 * X13 ** 0.5;\n```\nThe term `X13/X14` was not needed.",
        "<think>Perhaps X1 + X2\nX3*X4</think>\nX9*X13^0.5",
        "X1*X2 is one option.\n</think>\nX9*X13^0.5",
        "def score(X9, X13):\n    return X9*X13**0.5  # demand first",
        "def score(X9, X13):\n    root = X13**0.5\n    s = X9*root\n    return s",
        "score = (\n    X9\n    * X13**0.5\n)",
        "lambda X9, X13: X9*X13**0.5",
        "1. **Formula:** `X9*X13**0.5`",
        "- **X9*X13^0.5**",
        "* X9*X13**0.5 - weights the demand more",
        "X9*X13**0.5 (more weight on demand)",
        "I suggest X9 * X13**0.5, because demand matters.",
        "Try `X9*X13**0.5` next, since `X9` matters.",
        "I use ['X9', 'X13']:\n```\nX9*X13**0.5\n```",
        "<formula>X9*X13**0.5</formula>",
        "| 1 | `X9*X13**0.5` | demand first |",
        '{"formula": "X9*X13**0.5", "idea": "X1 + X2"}',
        '```json\n{"formulas": ["X9*X13**0.5"]}\n```',
        "['X9*X13**0.5']",
        r"$$S_i = X_9 \cdot X_{13}^{0.5}$$",
        "\\[\n X_{9} \\, X_{13}^{\\frac{1}{2}}\n\\]",
        r"The score is \( X_9 \times X_{13}^{1/2} \) for each target.",
        "X9*X13**0.5\r\nX9 * X13 ** 0.5\r\n",
    ],
)
def test_one_formula_in_any_dress(reply):
    assert valid(reply) == ["X9*X13**0.5"]


def test_latex_fractions_roots_and_bars():
    reply = (
        r"$\frac{\sqrt{X_9}}{1 + \left|X_{2}\right|} + 0.5 \ln X_3 \max\left(X_1, e^{X_4}\right)$"
    )
    assert valid(reply) == ["sqrt(X9)/(1 + abs(X2)) + 0.5*ln(X3)*max(X1, exp(X4))"]


@pytest.mark.parametrize(
    "reply",
    [
        "```\nX1 + X2  # one\nX3 ** 2 * X4 ** 3  # two\n```",
        "Idea: one\nFormula: X1 + X2\n\nIdea: two\nFormula: X3**2*X4**3",
        "1. X1 + X2\n   Idea: one\n2. X3**2*X4**3\n   Idea: two",
        "# one\nscore = X1 + X2\n# two\nscore = X3**2*X4**3",
        '[{"formula": "X1 + X2", "idea": "one"}, {"formula": "X3**2*X4**3", "idea": "two"}]',
        '{"formula": "X1 + X2", "idea": "one"}\n{"formula": "X3**2*X4**3", "idea": "two"}',
    ],
)
def test_each_formula_keeps_its_idea(reply):
    assert valid(reply) == ["X1 + X2", "X3**2*X4**3"]
    assert [proposal.idea for proposal in read_reply(reply, VARIABLES)] == ["one", "two"]


def test_echoed_parents_are_ignored():
    reply = "Parent: X9**(2/3)\nNew: X9*X13"
    assert valid(reply, parents=["X9**0.6666666666666666"]) == ["X9*X13"]


def test_only_the_last_formula_of_a_cut_off_reply_is_distrusted():
    assert valid("X1*X2\nX3*X1", cut_off=True) == ["X1*X2"]
    assert valid("X1*X2\nX3*X1  # because th", cut_off=True) == ["X1*X2", "X3*X1"]
    assert valid("X1*X2\nscore = (X3*X1 +\nX4*X5", cut_off=True) == ["X1*X2"]
    assert "cut off" in read_reply("<think>X1*X2\nand so", VARIABLES, cut_off=True)[0].fault


def test_a_reply_gives_a_bounded_number_of_formulas():
    assert len(valid("\n".join(f"X1 + {n}" for n in range(500)))) == MAX_FORMULAS


# What each real reply must give: its first proposal's text, or None for no formula.
EXPECTED = {
    "echoes parents": "ln(1+abs(X3*X9))/max(X10, 0.1)",
    "tuple argument": "max((X9/X10, 1.5), 1e-6)",
    "python code fence": None,
    "prose, invented loss prefix": "sqrt(1+abs(X3*X9))/max(X10, 0.1)",
    "backticks, one-argument min": "max(X10-min(X10*X13-X14), 1e-6)",
    "unknown variable X30": "max((X30/X10*X13/X14)**0.353, 1e-5)",
    "no formula": None,
    "cut at max_tokens but parses": None,
    "constants only": None,
    "Max, cos": "Max((X6/X10)*sqrt(X9/X10)*cos(X9/X10), 1e-8)",
    "clean": "max(X9/X10, exp(-X5)) + 0.2*X13",
    "lower-case x9, X23": "x9/X10 + 0.5*tanh(13*X11 + X23)",
    "stray closing fence": "min(X9/X10, exp(-X5))+0.1*exp(-X13)",
    "unterminated JSON": "max(X1*1+X9, X5*1)}]]}",
    "valid JSON, junk in string": "tanh(X9/X10)*tanh(X10/X13)*1.835, max(X10*X13, 2.0)*1.835}}{",
}
REAL = [json.loads(line) for line in (DATA / "replies.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("reply", REAL, ids=lambda reply: reply["note"])
def test_real_replies_of_a_small_model(reply):
    parents = ["max((X9/X10*X13/X14)**0.495, 1e-6)"]
    found = read_reply(reply["content"], VARIABLES, reply["finish_reason"] == "length", parents)
    assert [proposal.text or None for proposal in found] == [EXPECTED[reply["note"]]]
