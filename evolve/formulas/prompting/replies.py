"""Finding the formulas in a model's reply, however it is dressed."""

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

_THINKING_END = re.compile(r"</(?:think|thinking|reasoning)>", re.I)
_THINKING_START = re.compile(r"<(?:think|thinking|reasoning)>", re.I)
_FENCED = re.compile(r"(?s)```(.*?)```")
_TAG = re.compile(r"</?(?:formula|answer|code|pre)s?>", re.I)
_FORMULA_KEYS, _IDEA_KEYS = (
    ("formula", "expression", "expr"),
    ("idea", "reason", "rationale", "explanation"),
)
_JSON_FIELD = re.compile(rf'"(?:{"|".join(_FORMULA_KEYS)})"\s*:\s*"([^"\n]*)"')
_PYTHON_LIST = re.compile(r"[\[{]\s*'")
_LIST_MARK = re.compile(r"(?:[-*•>+]|\(?\d{1,2}[.)])\s+")
_BOLD = re.compile(r"(?<![\w)*])(?<![\w)] )\*\*(?=[^\s*])(.{1,300}?)\*\*(?![\w(.-]|\s[\d(])")
_REMARK = re.compile(
    r"#|\s(?://|--|—|->|→)\s|\s[-–]\s(?=[^\W\d]+ [^\W\d])|\s\((?=[^\W\d]+ [^\W\d])"
)
_QUOTED = re.compile(r"(?<!`)`++([^`]++)`+|(?<!\$)\$++([^$]++)\$+|\\[(\[](.{1,2000}?)\\[)\]]")
_IDEA = re.compile(r"(?:#+|idea\s?\d*\s*:)\s*(?:idea\s?\d*\s*:)?\s*(.+)", re.I)
_ASSIGNMENT = re.compile(r"([^\W\d]\w*)\s*=(?!=)")
_PROSE = re.compile(r"\b[^\W\d]+,? [^\W\d]+\b")
_OPERATOR = re.compile(r"[-+*/^×]|\w\(")
_WORD = re.compile(r"[^\W\d]\w*")


@dataclass(frozen=True)
class Proposal:
    text: str
    idea: str | None = None
    fault: str | None = None
    """Why the reply as a whole gave nothing."""


def read_reply(
    reply: str, variables: Collection[str], cut_off: bool = False, parents: Sequence[str] = ()
) -> list[Proposal]:
    """The formulas proposed, broken ones included, so that their errors can be fed back.

    Never empty: a reply with nothing new gives the parent that it echoes, or a `fault`.
    """
    text = _THINKING_START.split(_THINKING_END.split(reply)[-1])[0][-_MAX_TEXT:]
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
    fault = (
        "the reply was cut off before a whole formula" if cut_off else "the reply held no formula"
    )
    return [_plain(proposal) for proposal in kept] or [Proposal("", fault=fault)]


def _plain(proposal: Proposal) -> Proposal:
    idea = (proposal.idea or "").strip(" *:-–—`")
    idea = idea.removeprefix("(").removesuffix(")") if idea.startswith("(") else idea
    idea = idea.removesuffix(")") if idea.count(")") > idea.count("(") else idea
    idea = printable(shorten(idea, 200))
    return Proposal(printable(shorten(proposal.text, MAX_CHARACTERS + 1)), idea or None)


class _Reader:
    def __init__(self, variables: Collection[str]) -> None:
        self.variables = variables
        self.stems = {_stem(name) for name in variables}

    def tree(self, text: str) -> Expr | None:
        """The tree, if `text` is a formula that has a variable."""
        try:
            tree = parse(text, self.variables)
        except FormulaError:
            return None
        return tree if variables_in(tree) else None

    def is_attempt(self, text: str) -> bool:
        """Whether `text` is a formula, or was meant as one."""
        if self.tree(text) is not None:
            return True
        has_variable = any(_stem(word) in self.stems for word in _WORD.findall(text))
        code = " if " in text and " else " in text
        return has_variable and bool(_OPERATOR.search(text)) and (code or not _PROSE.search(text))

    def from_json(self, text: str) -> list[Proposal]:
        if _PYTHON_LIST.search(text) and '"' not in text:
            text = text.replace("'", '"')
        for start in list(re.finditer(r'\[\s*["{]|\{\s*"', text))[:5]:
            with contextlib.suppress(ValueError, RecursionError):
                data, _ = json.JSONDecoder().raw_decode(text, start.start())
                if start[0].startswith("{") and len(_JSON_FIELD.findall(text)) > 1:
                    data = _json_objects(text) or data
                found = [p for p in _walk(data) if self.is_attempt(p.text)]
                # A list of bare names is a remark about them.
                if any(_OPERATOR.search(proposal.text) for proposal in found):
                    return found
        return [
            Proposal(_bare(formula)) for formula in _JSON_FIELD.findall(text) if formula.strip()
        ]

    def from_lines(self, text: str, cut_off: bool) -> list[Proposal]:
        """Formulas that have a line to themselves; failing those, any within sentences."""
        lines = _logical_lines(text)
        if cut_off and lines and not re.search(r"#|`.+`", lines[-1]):
            lines.pop()
        whole = self._whole_lines(lines)
        if any(self.tree(proposal.text) is not None for proposal in whole):
            return whole
        return whole + [Proposal(formula) for line in lines for formula in self._in_prose(line)]

    def _whole_lines(self, lines: list[str]) -> list[Proposal]:
        found: list[Proposal | None] = []
        steps: dict[str, tuple[int, str]] = {}
        idea = None
        for line in lines:
            line = _BOLD.sub(r"\1", _LIST_MARK.sub("", line, 1) if _LIST_MARK.match(line) else line)
            body, remark = _split_remark(line)
            formula = _inline(_bare(body), steps, found)
            if self.is_attempt(formula) and (
                _OPERATOR.search(formula) or not remark or "#" in line
            ):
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
        spans = [_bare(match[match.lastindex or 0]) for match in _QUOTED.finditer(line)]
        if spans:
            yield from (span for span in spans if self.is_attempt(span) and _OPERATOR.search(span))
            return
        run: list[str] = []
        for word in [*line.split()[:500], ""]:
            if word and not (
                _WORD.fullmatch(word.strip(".,:;")) and self.tree(word.strip(".,:;")) is None
            ):
                run.append(word)
                continue
            span, run = _bare(" ".join(run)), []
            if isinstance(self.tree(span), Call):
                yield span


def _stem(name: str) -> str:
    """X30 is like X9, so a formula with it is a formula with a mistake."""
    return re.sub(r"\d+", "0", name.replace("_", "").casefold())


def _logical_lines(text: str) -> list[str]:
    """The lines, with those of a formula that runs on inside brackets joined."""
    lines = [line.strip()[: 2 * MAX_CHARACTERS] for line in text.split("\n")[-_MAX_LINES:]]
    joined: list[str] = []
    while lines:
        count, depth = 1, 0
        for index, line in enumerate(lines[:12]):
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
    """A line's formula and what is said after it."""
    quoted = _QUOTED.search(line)
    if quoted and re.fullmatch(r"(?:.*[:=])?\s*", line[: quoted.start()]):
        rest = line[quoted.end() :].strip(" .")
        if not rest or rest[0] in "#:-–—(":
            return quoted[quoted.lastindex or 0], rest.lstrip("#:")
    remark = _REMARK.search(line)
    return (line[: remark.start()], line[remark.end() :]) if remark else (line, "")


def _bare(text: str) -> str:
    """`text` without the label, assignment, `return`, quotes or full stop around its formula."""
    text = re.split(r":\s|(?<![<>=!])=(?!=)", text)[-1].strip(" \t`$\"'.,;")
    text = re.sub(r"^(?:return\b|\\\[|\\\()|\\[\])]$", "", text).strip()
    return from_latex(text[:MAX_CHARACTERS]) if looks_like_latex(text) else text


def _inline(formula: str, steps: dict[str, tuple[int, str]], found: list[Proposal | None]) -> str:
    """Put in the intermediate results that `formula` uses, which are then no proposals."""

    def expand(word: re.Match[str]) -> str:
        index, step = steps[word[0]]
        found[index] = None
        return step if word[0] == formula else f"({step})"

    used = [word for word in _WORD.findall(formula) if word in steps]
    if not used or _PROSE.search(formula) or sum(len(steps[w][1]) for w in used) > MAX_CHARACTERS:
        return formula
    return _WORD.sub(lambda word: expand(word) if word[0] in steps else word[0], formula)


def _json_objects(text: str) -> list[Any]:
    """The innermost objects, for JSON Lines and for a list that was cut off."""
    objects = []
    for match in re.finditer(r"\{[^{}]*\}", text):
        with contextlib.suppress(ValueError):
            objects.append(json.loads(match[0]))
    return objects


def _walk(data: Any) -> Iterator[Proposal]:
    if isinstance(data, str):
        body, remark = _split_remark(data)
        yield Proposal(_bare(body), remark)
    elif isinstance(data, dict):
        formula = next((data[key] for key in _FORMULA_KEYS if isinstance(data.get(key), str)), None)
        if formula is None:
            yield from _walk([value for key, value in data.items() if key not in _IDEA_KEYS])
        else:
            yield Proposal(
                _bare(formula), next((str(data[k]) for k in _IDEA_KEYS if k in data), None)
            )
    elif isinstance(data, list):
        for item in data:
            yield from _walk(item)
