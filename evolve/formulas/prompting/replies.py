"""This module finds the formulas in a model's reply: in JSON, on lines, in LaTeX or in prose."""

import contextlib
import json
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from evolve.formulas.prompting.latex import from_latex, looks_like_latex
from evolve_evaluator.errors import FormulaError
from evolve_evaluator.files.text import printable, shorten
from evolve_evaluator.formula import Call, Expr, parse
from evolve_evaluator.formula.syntax.parsing import MAX_CHARACTERS
from evolve_evaluator.formula.syntax.tree import variables as variables_in

MAX_FORMULAS = 20
_MAX_LINES = 1000
_MAX_TEXT = 100_000
_MAX_IDEA_CHARACTERS = 200
_MAX_JSON_STARTS = 5
_MAX_WORDS_PER_LINE = 500
_MAX_LINES_PER_FORMULA = 12

_THINKING_END = re.compile(r"</(?:think|thinking|reasoning)>", re.I)
_THINKING_START = re.compile(r"<(?:think|thinking|reasoning)>", re.I)
_FENCED = re.compile(r"(?s)```(.*?)```")
_TAG = re.compile(r"</?(?:formula|answer|code|pre)s?>", re.I)
_FORMULA_KEYS = ("formula", "expression", "expr")
_IDEA_KEYS = ("idea", "reason", "rationale", "explanation")
_JSON_FIELD = re.compile(rf'"(?:{"|".join(_FORMULA_KEYS)})"\s*:\s*"([^"\n]*)"')
_PYTHON_LIST = re.compile(r"[\[{]\s*'")
_LIST_MARK = re.compile(r"(?:[-*•>+]|\(?\d{1,2}[.)])\s+")
# This matches Markdown's **bold**, but not the text between two power signs.
_BOLD = re.compile(r"(?<![\w)*])(?<![\w)] )\*\*(?=[^\s*])(.{1,300}?)\*\*(?![\w(.-]|\s[\d(])")
# A remark starts at a comment sign or an arrow, or at a dash or bracket before two words.
_REMARK = re.compile(
    r"#|\s(?://|--|—|->|→)\s|\s[-–]\s(?=[^\W\d]+ [^\W\d])|\s\((?=[^\W\d]+ [^\W\d])"
)
# This matches a span in backticks, in dollar signs, or in LaTeX's \( \) or \[ \].
_QUOTED = re.compile(r"(?<!`)`++([^`]++)`+|(?<!\$)\$++([^$]++)\$+|\\[(\[](.{1,2000}?)\\[)\]]")
_IDEA = re.compile(r"(?:#+|idea\s?\d*\s*:)\s*(?:idea\s?\d*\s*:)?\s*(.+)", re.I)
_ASSIGNMENT = re.compile(r"([^\W\d]\w*)\s*=(?!=)")
# Two words in a row, with no operator between them, are taken for prose.
_PROSE = re.compile(r"\b[^\W\d]+,? [^\W\d]+\b")
_OPERATOR = re.compile(r"[-+*/^×]|\w\(")
_WORD = re.compile(r"[^\W\d]\w*")


@dataclass(frozen=True)
class Proposal:
    """A Proposal is one formula's text from a reply, with the idea that the model gave for it."""

    text: str
    idea: str | None = None
    fault: str | None = None
    """If the reply as a whole gave no formula, this says why, and `text` is empty."""


def read_reply(
    reply: str, variables: Collection[str], cut_off: bool = False, parents: Sequence[str] = ()
) -> list[Proposal]:
    """Return the formulas in a reply, broken ones too, so that their errors can be fed back.

    The list is never empty: a reply with nothing new gives the parent that it echoes, or a proposal
    with a `fault`.
    """
    after_thinking = _THINKING_END.split(reply)[-1]
    text = _THINKING_START.split(after_thinking)[0][-_MAX_TEXT:]
    text = _TAG.sub("\n", text)
    reader = _Reader(variables)
    found = reader.from_json(text) or reader.from_lines(text, cut_off)
    fenced = "".join(_FENCED.findall(text))
    if any(each.text in fenced and reader.tree(each.text) for each in found):
        # The equations in the reasoning around a code block are no mistakes to report.
        found = [each for each in found if reader.tree(each.text) or each.text in fenced]
    echoes = {reader.tree(parent) for parent in parents}
    new: dict[Expr, Proposal] = {}
    for proposal in found:
        tree = reader.tree(proposal.text)
        if tree is None or tree not in echoes:
            new.setdefault(tree or proposal.text, proposal)
    kept = list(new.values())[:MAX_FORMULAS] or found[:1]
    if kept:
        return [_tidied(proposal) for proposal in kept]
    if cut_off:
        return [Proposal("", fault="the reply was cut off before a whole formula")]
    return [Proposal("", fault="the reply held no formula")]


def _tidied(proposal: Proposal) -> Proposal:
    """Make a proposal's text and idea short and printable, and strip stray marks off the idea."""
    idea = (proposal.idea or "").strip(" *:-–—`")
    if idea.startswith("("):
        idea = idea.removeprefix("(").removesuffix(")")
    if idea.count(")") > idea.count("("):
        idea = idea.removesuffix(")")
    idea = printable(shorten(idea, _MAX_IDEA_CHARACTERS))
    return Proposal(printable(shorten(proposal.text, MAX_CHARACTERS + 1)), idea or None)


class _Reader:
    """A _Reader picks out of a text what is meant as a formula in the problem's variables."""

    def __init__(self, variables: Collection[str]) -> None:
        self.variables = variables
        self.name_patterns = {_name_pattern(name) for name in variables}

    def tree(self, text: str) -> Expr | None:
        """Parse `text`, or return None unless it is a formula that has a variable."""
        try:
            tree = parse(text, self.variables)
        except FormulaError:
            return None
        return tree if variables_in(tree) else None

    def is_attempt(self, text: str) -> bool:
        """Tell whether `text` is a formula, or was meant as one."""
        if self.tree(text) is not None:
            return True
        has_variable = any(
            _name_pattern(word) in self.name_patterns for word in _WORD.findall(text)
        )
        is_conditional = " if " in text and " else " in text
        is_prose = bool(_PROSE.search(text)) and not is_conditional
        return has_variable and bool(_OPERATOR.search(text)) and not is_prose

    def from_json(self, text: str) -> list[Proposal]:
        """Return the formulas in the JSON within `text`, even if it is broken or cut off."""
        if _PYTHON_LIST.search(text) and '"' not in text:
            text = text.replace("'", '"')
        for start in list(re.finditer(r'\[\s*["{]|\{\s*"', text))[:_MAX_JSON_STARTS]:
            with contextlib.suppress(ValueError, RecursionError):
                data, _ = json.JSONDecoder().raw_decode(text, start.start())
                if start[0].startswith("{") and len(_JSON_FIELD.findall(text)) > 1:
                    data = _json_objects(text) or data
                found = [p for p in _proposals_in_json(data) if self.is_attempt(p.text)]
                # A list of bare names is a remark about them.
                if any(_OPERATOR.search(proposal.text) for proposal in found):
                    return found
        return [
            Proposal(_bare_formula(formula))
            for formula in _JSON_FIELD.findall(text)
            if formula.strip()
        ]

    def from_lines(self, text: str, cut_off: bool) -> list[Proposal]:
        """Return the formulas on lines of their own, and if none parses, also those in prose."""
        lines = _logical_lines(text)
        if cut_off and lines and not re.search(r"#|`.+`", lines[-1]):
            lines.pop()  # Nothing shows that the last line's formula is complete.
        whole = self._whole_lines(lines)
        if any(self.tree(proposal.text) is not None for proposal in whole):
            return whole
        return whole + [Proposal(formula) for line in lines for formula in self._in_prose(line)]

    def _whole_lines(self, lines: list[str]) -> list[Proposal]:
        """Return the formulas that have a line to themselves, each with the idea beside it.

        An assignment that a later line uses is an intermediate step, and is put into that line.
        """
        found: list[Proposal | None] = []
        steps: dict[str, tuple[int, str]] = {}
        idea = None
        for line in lines:
            if mark := _LIST_MARK.match(line):
                line = line[mark.end() :]
            line = _BOLD.sub(r"\1", line)
            body, remark = _split_remark(line)
            formula = _inline_steps(_bare_formula(body), steps, found)
            explains_a_name = remark and not _OPERATOR.search(formula) and "#" not in line
            if self.is_attempt(formula) and not explains_a_name:
                if (assigned := _ASSIGNMENT.match(body)) and assigned[1] not in self.variables:
                    steps[assigned[1]] = len(found), formula
                found.append(Proposal(formula, remark or idea))
                idea = None
            elif stated := _IDEA.match(line):
                last = found[-1] if found else None
                if last and not last.idea and not line.startswith("#"):
                    found[-1] = replace(last, idea=stated[1])
                else:
                    idea = stated[1]
        return [proposal for proposal in found if proposal]

    def _in_prose(self, line: str) -> Iterator[str]:
        """Yield a sentence's quoted formulas or, if it quotes nothing, runs of words that parse."""
        spans = [_bare_formula(match[match.lastindex or 0]) for match in _QUOTED.finditer(line)]
        if spans:
            yield from (span for span in spans if self.is_attempt(span) and _OPERATOR.search(span))
            return
        run: list[str] = []
        # The empty word at the end closes the last run.
        for word in [*line.split()[:_MAX_WORDS_PER_LINE], ""]:
            core = word.strip(".,:;")
            is_prose = _WORD.fullmatch(core) and self.tree(core) is None
            if word and not is_prose:
                run.append(word)
                continue
            span = _bare_formula(" ".join(run))
            run = []
            if isinstance(self.tree(span), Call):
                yield span


def _name_pattern(name: str) -> str:
    """Reduce a name to a form that ignores case, underscores and the values of digits.

    X30 is then like X9, so a formula with it counts as a formula with a mistake.
    """
    return re.sub(r"\d+", "0", name.replace("_", "").casefold())


def _logical_lines(text: str) -> list[str]:
    """Split `text` into lines, and join those of a formula that runs on inside brackets."""
    lines = [line.strip()[: 2 * MAX_CHARACTERS] for line in text.split("\n")[-_MAX_LINES:]]
    joined: list[str] = []
    while lines:
        count = 1
        depth = 0
        for index, line in enumerate(lines[:_MAX_LINES_PER_FORMULA]):
            code = line.partition("#")[0].rstrip()
            depth += code.count("(") - code.count(")")
            following = lines[index + 1][:1] if index + 1 < len(lines) else ""
            if depth <= 0:
                count = index + 1
                break
            if not (code.endswith(tuple("(,+-*/")) or (following and following in ")+-*/")):
                break
        parts = [line.partition("#")[0] for line in lines[: count - 1]] + [lines[count - 1]]
        joined.append(" ".join(parts))
        del lines[:count]
    return joined


def _split_remark(line: str) -> tuple[str, str]:
    """Split a line into its formula and what is said after it."""
    quoted = _QUOTED.search(line)
    if quoted and re.fullmatch(r"(?:.*[:=])?\s*", line[: quoted.start()]):
        rest = line[quoted.end() :].strip(" .")
        if not rest or rest[0] in "#:-–—(":
            return quoted[quoted.lastindex or 0], rest.lstrip("#:")
    remark = _REMARK.search(line)
    return (line[: remark.start()], line[remark.end() :]) if remark else (line, "")


def _bare_formula(text: str) -> str:
    """Strip the label, assignment, `return`, quotes or full stop off a formula, and undo LaTeX."""
    text = re.split(r":\s|(?<![<>=!])=(?!=)", text)[-1].strip(" \t`$\"'.,;")
    text = re.sub(r"^(?:return\b|\\\[|\\\()|\\[\])]$", "", text).strip()
    return from_latex(text[:MAX_CHARACTERS]) if looks_like_latex(text) else text


def _inline_steps(
    formula: str, steps: dict[str, tuple[int, str]], found: list[Proposal | None]
) -> str:
    """Put into `formula` the intermediate results that it uses.

    `steps` maps a name to its index in `found` and its text. A step that is used is no proposal any
    more, so its entry in `found` becomes None.
    """

    def expand(word: re.Match[str]) -> str:
        index, step = steps[word[0]]
        found[index] = None
        return step if word[0] == formula else f"({step})"

    used = [word for word in _WORD.findall(formula) if word in steps]
    if not used or _PROSE.search(formula) or sum(len(steps[w][1]) for w in used) > MAX_CHARACTERS:
        return formula
    return _WORD.sub(lambda word: expand(word) if word[0] in steps else word[0], formula)


def _json_objects(text: str) -> list[Any]:
    """Decode each `{...}` in `text` that has no braces inside it, and skip those that are invalid.

    This reads replies that are not one JSON value, such as JSON Lines or a list that was cut off.
    """
    objects = []
    for match in re.finditer(r"\{[^{}]*\}", text):
        with contextlib.suppress(ValueError):
            objects.append(json.loads(match[0]))
    return objects


def _proposals_in_json(data: Any) -> Iterator[Proposal]:
    """Yield a proposal for each string or formula field in decoded JSON, at any depth."""
    if isinstance(data, str):
        body, remark = _split_remark(data)
        yield Proposal(_bare_formula(body), remark)
    elif isinstance(data, dict):
        formula = next((data[key] for key in _FORMULA_KEYS if isinstance(data.get(key), str)), None)
        if formula is None:
            yield from _proposals_in_json(
                [value for key, value in data.items() if key not in _IDEA_KEYS]
            )
        else:
            idea = next((str(data[key]) for key in _IDEA_KEYS if key in data), None)
            yield Proposal(_bare_formula(formula), idea)
    elif isinstance(data, list):
        for item in data:
            yield from _proposals_in_json(item)
