"""One HTML page about a run, which needs no network and no other file."""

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
from evolve.search import budget
from evolve.store.records import Record
from evolve_evaluator.files.text import printable

_TABLE_ROWS = 100
_TEXT_BUDGET = 400_000
"""Characters of prompts and replies in all. Escaped, they take at most five times as many bytes."""
_STEPS_SHOWN = 500


def render_report(details: RunDetails) -> str:
    run, summary = details.run, details.summary
    lineage = read_lineage(run.folder, run.best.id)
    history, leaders = _survey(run.formulas(), run.best)
    figures = {
        "Best loss over time": charts.history(history, details),
        "Size against loss": charts.front(details),
    }
    if details.config.problem == "radar":
        figures |= charts.radar(details)
    steps = lineage.steps[-_STEPS_SHOWN:]
    exchanges = [lineage.exchanges[step.call_id] for step in steps if step.call_id]
    texts = sum(len(exchange.prompt) + 1 for exchange in exchanges)
    typeset = charts.typeset(run.best.formula)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("evolve.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["loss"] = summary.show
    return environment.get_template("page.html.j2").render(
        run=run,
        summary=summary,
        progress=details.progress,
        created=details.created,
        limits=budget.describe(details.progress.limits),
        typeset=typeset and _data_url(image(typeset, "svg")),
        legend=summaries.legend(run.best.formula, summary),
        test_figures=list(zip(*summaries.formula_rows([run.best], details), strict=True))[2:-1],
        figures={title: _data_url(image(figure, "svg")) for title, figure in figures.items()},
        baselines=summaries.baseline_rows(details),
        layers=list(zip(summaries.LAYERS, summaries.stops_by_layer(details.progress), strict=True)),
        kept=sum(n for key, n in details.progress.tally.items() if key.endswith(":kept")),
        models=summaries.model_rows(details.progress),
        credit=summaries.model_credit(lineage, summary),
        contributions=summaries.contribution_rows(lineage, summary),
        steps=steps,
        steps_hidden=len(lineage.steps) - len(steps),
        exchanges=lineage.exchanges,
        text_limit=max(100, _TEXT_BUDGET // max(1, texts)),
        formulas=sorted(({r.formula: r for r in [*leaders, *run.front]}).values(), key=_loss),
        front={record.id for record in run.front},
        config=_config_text(details.config),
    )


def _loss(record: Record) -> float:
    return record.loss or 0.0


def _survey(records: Iterable[Record], best: Record) -> tuple[list[Record], list[Record]]:
    """In one pass: each formula that was the best so far, and the best few of all."""
    history: list[Record] = []
    leaders: list[Record] = []
    for record in records:
        if record.status == best.status and not record.outdated and _loss(record) >= _loss(best):
            if not history or _loss(record) < _loss(history[-1]):
                history.append(record)
            leaders.append(record)
            if len(leaders) > 10 * _TABLE_ROWS:
                leaders = heapq.nsmallest(_TABLE_ROWS, leaders, _loss)
    return history, heapq.nsmallest(_TABLE_ROWS, leaders, _loss)


def _data_url(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _config_text(config: Config) -> str:
    """One dotted key a line, as `--set` takes them, without the sections of other problems."""
    others = {"radar", "table"} - {config.problem}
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
