"""The report is one HTML page about a run, which needs no network and no other file."""

import base64
import heapq
import json
from collections.abc import Iterable

import jinja2

from evolve.config.schema import Config
from evolve.report import charts
from evolve.results import summaries
from evolve.results.plotting import image
from evolve.results.reading import RunDetails, read_lineage
from evolve.results.records import Record, rank_of
from evolve.search import budget
from evolve.search.outcomes import KEPT
from evolve_evaluator.files.text import printable

_TABLE_ROWS = 100
_TEXT_BUDGET = 400_000
"""All prompts and replies get this many characters, or five times as many bytes if escaped."""
_STEPS_SHOWN = 500
_CASES_SHOWN = 200


def render_report(details: RunDetails) -> str:
    """Return the page for a run, with its figures, styles and script inside it."""
    run, shown, progress = details.run, details.shown, details.progress
    lineage = read_lineage(run.folder, run.best.id)
    history, leaders = _history_and_leaders(run.formulas(), run.best)
    figures, typeset = charts.figures_for(details, history)
    parents: list[Record | None] = [None, *lineage.steps[:-1]]
    steps = list(zip(lineage.steps, parents, strict=True))[-_STEPS_SHOWN:]
    exchanges = [lineage.exchanges[step.call_id] for step, _ in steps if step.call_id]
    texts = sum(len(exchange.prompt) + 1 for exchange in exchanges)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("evolve.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.j2").render(
        run=run,
        shown=shown,
        summary=shown.summary,
        progress=progress,
        created=details.created,
        conclusion=details.conclusion,
        finding=details.finding,
        limits=budget.describe(progress.limits),
        typeset=typeset and _data_url(image(typeset, "svg")),
        figures={title: _data_url(image(figure, "svg")) for title, figure in figures.items()},
        changes=shown.changes(run.folder, run.best, lineage.seed),
        cases=shown.case_table(run.best, lineage.seed, _CASES_SHOWN),
        baselines=shown.baseline_rows(lineage.seed),
        layers=list(zip(shown.layers, summaries.stops_by_layer(progress), strict=True)),
        kept=progress.ended_as(KEPT),
        internal_errors=summaries.internal_errors(progress),
        models=summaries.model_rows(progress),
        credit=summaries.model_credit(lineage, shown),
        contributions=summaries.contribution_rows(lineage, shown),
        steps=[(step, shown.step(step, parent)) for step, parent in steps],
        steps_hidden=len(lineage.steps) - len(steps),
        step_limit=max(2000, _TEXT_BUDGET // len(steps)),
        exchanges=lineage.exchanges,
        text_limit=max(100, _TEXT_BUDGET // max(1, texts)),
        leaders=sorted(({r.text: r for r in [*leaders, *run.front]}).values(), key=rank_of),
        front={record.id for record in run.front},
        config=_config_text(details.config, shown.config_sections),
    )


def _history_and_leaders(
    records: Iterable[Record], best: Record
) -> tuple[list[charts.Moment], list[Record]]:
    """Find, in one pass, each candidate that was the best so far, and the best few of all."""
    history: list[charts.Moment] = []
    leaders: list[Record] = []
    calls = 0
    for record in records:
        calls = max(calls, record.call_id or 0)
        if (
            record.status == best.status
            and not record.outdated
            and rank_of(record) >= rank_of(best)
        ):
            if not history or rank_of(record) < rank_of(history[-1].record):
                history.append(charts.Moment(record, calls))
            leaders.append(record)
            if len(leaders) > 10 * _TABLE_ROWS:
                leaders = heapq.nsmallest(_TABLE_ROWS, leaders, rank_of)
    return history, heapq.nsmallest(_TABLE_ROWS, leaders, rank_of)


def _data_url(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _config_text(config: Config, kind_sections: tuple[str, ...]) -> str:
    """Write a config as `KEY = VALUE` lines, leaving out the sections of other problems."""
    own = {*kind_sections, config.problem}
    others = {"radar", "table", "program", "sandbox", "cascade"} - own
    settings = config.model_dump(mode="json", exclude={"python_path", *others}, exclude_none=True)
    return "\n".join(_assignments("", settings))


def _assignments(prefix: str, value: object) -> list[str]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        return [
            line for key, each in value.items() for line in _assignments(f"{prefix}{key}.", each)
        ]
    return [f"{prefix[:-1]} = {json.dumps(value, ensure_ascii=False)}"]
