"""A verdict is a model's answer to whether a candidate keeps the user's rules."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from evolve.llm.prompt import Completion
from evolve.population.archive import Archive
from evolve.population.candidate import Candidate, Niche
from evolve.store.database import Store
from evolve_evaluator.files.text import printable, shorten

_LONGEST_REASON = 500
_CHARACTERS_SEARCHED = 20_000
_THINKING_START = re.compile(r"<(?:think|thinking|reasoning)>", re.I)
_THINKING_END = re.compile(r"</(?:think|thinking|reasoning)>", re.I)
_FENCED = re.compile(r"(?ms)^[ \t]*```.*?^[ \t]*```")
_VERDICT = re.compile(
    r"""
    (?: ^[-+*_`#>\d. \t]{0,12}  # It starts a line,
      | (?<=[.!])[ ][*_`]{0,3}  # or a sentence,
      | (?<=[^#/][ ])[*_]{0,3} (?=verdict\W{1,8}\w{4}[*_. \r]{0,8}$)  # or ends a line, unquoted.
    )
    (?:final[ ])? verdict [*_` ]{0,4} : [*_` \t]{0,8}
    (?P<word>pass|fail) (?:ed|es|s)? (?![a-z])
    (?! [*_` ]{0,4} (?:or\b|[/|]) )  # A model may repeat the choice that it was given.
    """,
    re.I | re.M | re.X,
)
_AROUND_REASON = " \t\r\n*_#>:;,.-\N{EN DASH}\N{EM DASH}"


class Verdict(NamedTuple):
    """A Verdict says whether a candidate keeps the rules, and why."""

    passed: bool
    reason: str


def read_verdict(answer: str) -> Verdict | None:
    """Return what the last verdict line outside a model's thinking says, if there is one."""
    text = _THINKING_START.split(_THINKING_END.split(answer)[-1])[0][-_CHARACTERS_SEARCHED:]
    # A fence may quote a line that the candidate's author wrote to look like a verdict.
    unfenced = _FENCED.sub("", text)
    if _VERDICT.search(unfenced):
        text = unfenced
    if not (lines := list(_VERDICT.finditer(text))):
        return None
    last = lines[-1]
    reason = text[last.end() :].lstrip("`").strip(_AROUND_REASON)
    if not re.search(r"\w", reason):
        reason = text[: last.start()].strip(_AROUND_REASON + "`").rpartition("\n\n")[2]
    # The reason goes into later requests, which must not seem to ask for a verdict themselves.
    reason = printable(shorten(reason.replace("VERDICT", "verdict"), _LONGEST_REASON))
    return Verdict(last["word"].lower() == "pass", reason or "no reason was given")


def verdict_among(answers: Sequence[Completion]) -> Verdict | None:
    """Return the first verdict in the answers about one candidate, if any holds one.

    A pass does not count in an answer that was cut off, since the rest might have taken it back.
    """
    for answer in answers:
        verdict = read_verdict(answer.reply)
        if verdict and not (verdict.passed and answer.finish_reason == "length"):
            return verdict
    return None


def may_be_best(candidate: Candidate, store: Store) -> bool:
    """Return whether a stored candidate is the user's own, or has passed a reading."""
    while candidate.origin == "rescore":
        [candidate] = store.candidates(candidate.parents).values()
    if candidate.call_id is None:
        return candidate.origin == "seed"
    verdict = verdict_among(store.verdict_exchanges(candidate.call_id))
    return bool(verdict and verdict.passed)


def without_unread(old: Archive, store: Store, niche: Callable[[Candidate], Niche]) -> Archive:
    """Build an archive anew from the seeds and the candidates that have passed a reading.

    They come from the store, since an unread candidate may have pushed them out of `old`.
    """
    current = (each.candidate for each in store.all_candidates() if not each.outdated)
    trusted = [replace(each, niche=niche(each)) for each in current if may_be_best(each, store)]
    seeds = [each for each in trusted if each.origin == "seed"]
    archive = Archive.from_seeds(seeds, len(old.islands), old.ranking)
    archive.greedy = old.greedy
    others = [each for each in trusted if each.origin != "seed"]
    archive.add(others)
    for index in range(len(archive.islands)):
        archive.settle(others, index)
    return archive
