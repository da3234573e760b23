"""This module guesses from a metric's name which value of it would be perfect."""

import re

_FAULT = re.compile(
    r"err(or)?s?|violat\w*|fail\w*|crash\w*|timeouts?|timed|exceptions?|wrong|bad|broken|fault\w*"
    r"|mismatch\w*|miss(es|ed|ing)?|overlap\w*|collisions?|conflicts?|dropped|lost|skipped|nans?"
    r"|penalt\w*|fallbacks?|illegal|in(valid|correct|feasible|complete)|un(solved|met|safe|stable)"
)
_SUCCESS = re.compile(
    r"succe\w*|valid|validity|correct\w*|accura\w*|pass(ed|ing)?|solved|feasib\w*|cover(age|ed)"
    r"|precision|recall|f1|reliab\w*|complete(d|ness)?|converged|satisfied|verified|legal|ok"
    r"|safe(ty)?|match(ed)?|rate|share|fraction"
)
_NEGATION = re.compile(r"no|not|free|without")
_KNOB = re.compile(r"learning|sampl\w*|mutation|crossover|cooling|decay|compression|frame|bit")
"""A rate of one of these is a program's own choice, and 1 is nothing special for it."""
_RESIDUAL = re.compile(r"loss|r?mse|mae|residuals?|gap|regret|deviation|diff(erence)?")


def counts_faults(name: str) -> bool:
    """Return whether 0 is the metric's perfect value, as for `violations` or `error_rate`."""
    return _has(name, _FAULT) and not _has(name, _NEGATION)


def counts_successes(name: str) -> bool:
    """Return whether 1 or 100 is the metric's perfect value, as for `validity` or `hit_rate`."""
    if _has(name, _FAULT):
        return _has(name, _NEGATION)
    return _has(name, _SUCCESS) and not (_has(name, _KNOB) or _has(name, _RESIDUAL))


def may_reach_zero(name: str) -> bool:
    """Return whether honest work can take the metric to 0, as it can an error but not a cost."""
    return counts_faults(name) or _has(name, _RESIDUAL)


def _has(name: str, word: re.Pattern[str]) -> bool:
    words = re.findall(r"[A-Z]?[a-z]+\d*|[A-Z]+\d*(?![a-z])", name)
    return any(word.fullmatch(each.lower()) for each in words)
