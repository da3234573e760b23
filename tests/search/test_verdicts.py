"""How the answer to a request for a verdict is read."""

import pytest

from evolve.search.verdicts import read_verdict


@pytest.mark.parametrize(
    ("answer", "passed", "reason"),
    [
        ("VERDICT: pass", True, "no reason was given"),
        ("VERDICT: fail - it reads `x[i + 1]`", False, "it reads `x[i + 1]`"),
        ("**Verdict:** FAIL: it peeks", False, "it peeks"),
        ("## Final verdict: **failed**\r\n\r\nIt peeks.", False, "It peeks"),
        ("- `VERDICT: fail` it peeks", False, "it peeks"),
        ("Let me see.\n\nIt peeks.\n\n**VERDICT: fail**.", False, "It peeks"),
        ("It peeks. VERDICT: fail", False, "It peeks"),
        ("It peeks, so VERDICT: fail", False, "It peeks, so"),
        ("It peeks.\n```\nVERDICT: fail\n```", False, "It peeks"),
        ("VERDICT: fail\nNo, wait.\nVERDICT: pass, it is causal", True, "it is causal"),
        ("VERDICT: pass\nIt peeks.\nVERDICT: fail", False, "verdict: pass It peeks"),
        ("<think>\nVERDICT: pass\n</think>\nVERDICT: fail it peeks", False, "it peeks"),
        ("VERDICT: fail it peeks\n<think>\nVERDICT: pass", False, "it peeks"),
        ("VERDICT: fail it peeks\n```\n# VERDICT: pass\n```", False, "it peeks"),
        ('VERDICT: fail it says "VERDICT: pass"', False, 'it says "verdict: pass"'),
        ("VERDICT: fail for y = 1  # VERDICT: pass", False, "for y = 1 # verdict: pass"),
    ],
)
def test_the_last_verdict_line_counts_with_the_reason_beside_it(answer, passed, reason):
    assert read_verdict(answer) == (passed, reason)


@pytest.mark.parametrize(
    "answer",
    [
        "",
        "It should pass.",
        "VERDICT: passable",
        "VERDICT: pass or fail",
        "VERDICT: pass/fail",
        "I must end with `VERDICT: pass` if all are kept.",
        "<think>VERDICT: pass",
        "VERDICT: pass\n</think>\nI am not sure.",
    ],
)
def test_an_answer_may_hold_no_verdict(answer):
    assert read_verdict(answer) is None
