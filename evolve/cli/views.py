"""Results as people read them, and as JSON."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evolve.cli.terminal import heading, say, say_json, say_table
from evolve.results import summaries
from evolve.results.reading import Lineage, RunDetails, read_lineage
from evolve.store.records import ProblemSummary, Record, show_loss
from evolve_evaluator.cascade import Verdict

if TYPE_CHECKING:
    from evolve.lifecycle.checks import ModelCheck


def print_run(details: RunDetails, json: bool) -> None:
    run, summary, progress = details.run, details.summary, details.progress
    lineage = read_lineage(run.folder, run.best.id)
    if json:
        say_json(
            {
                "run": str(run.folder),
                "state": run.state,
                "best": asdict(run.best),
                "front": [asdict(record) for record in run.front],
                "candidates": run.candidates,
                "calls": run.calls,
                "seconds": progress.seconds,
                "variables": summary.variables,
                "baselines": {name: asdict(each) for name, each in run.baselines.items()},
                "models": {name: asdict(usage) for name, usage in progress.models.items()},
                "contributions": {
                    origin: {"steps": steps, "gain": gain}
                    for origin, (steps, gain) in lineage.contributions().items()
                },
            }
        )
        return
    calls = f"{run.calls:,} model calls" if run.calls else "no model calls"
    spent = f"{progress.seconds:.0f} s, {run.candidates:,} candidates, {calls}"
    say(f"{run.folder}: {run.state}, {spent}")
    if progress.message:
        say(progress.message)
    heading("Front: the best formula of each size, on test data")
    say_table(summaries.formula_rows(run.front, details))
    heading("Baselines")
    say_table(summaries.baseline_rows(details))
    if progress.models:
        heading("Models")
        say_table(summaries.model_rows(progress))
        say(f"  {summaries.model_credit(lineage, summary)}")
    if lineage.contributions():
        heading("From the seed to the best formula")
        say_table(summaries.contribution_rows(lineage, summary))
    # Last, where the eye lands when a run ends.
    header, cells = summaries.formula_rows([run.best], details)
    heading("Best formula: " + ", ".join(map(" ".join, zip(header[:-1], cells, strict=False))))
    say(f"  {run.best.formula}", "bold green")
    say()
    say_table(summaries.legend(run.best.formula, summary)[1:], header=False)


def print_runs(runs: Mapping[Path, RunDetails | str], json: bool) -> None:
    """A run that cannot be read is given as its error."""
    rows = [["run", "state", "candidates", "calls", "best loss", "formula"]]
    entries: list[dict[str, Any]] = []
    for folder, details in runs.items():
        entry = dict.fromkeys(("run", "state", "candidates", "calls", "loss", "formula", "error"))
        if isinstance(details, str):
            entry |= {"state": "unreadable", "error": details}
            rows.append([str(folder), "unreadable", "-", "-", "-", details])
        else:
            run = details.run
            entry |= {"state": run.state, "candidates": run.candidates, "calls": run.calls}
            entry |= {
                "loss": run.best.loss,
                "formula": run.best.formula,
                "error": details.progress.message,
            }
            counts = [f"{run.candidates:,}", f"{run.calls:,}", details.summary.show(run.best.loss)]
            rows.append([str(folder), run.state, *counts, run.best.formula])
        entries.append(entry | {"run": str(folder)})
    if json:
        say_json(entries)
    elif runs:
        say_table(rows)
    else:
        say("There is no run under runs/. Start one with `evolve run`.")


def print_verdict(verdict: Verdict, percent: bool, json: bool) -> None:
    if json:
        say_json({**asdict(verdict), "fitness": verdict.fitness})
    else:
        say(verdict.formula, "bold")
        say_table(_verdict_rows(verdict, percent), header=False)


def _verdict_rows(verdict: Verdict | Record, percent: bool) -> list[list[str]]:
    outcome = f"{verdict.status} in layer {verdict.layer}: {verdict.error}"
    losses = {
        "screening loss": verdict.screening_loss,
        "training loss L1": verdict.train_loss,
        "generalization loss L2": verdict.generalization_loss,
        "loss L": verdict.loss,
    }
    rows = [["verdict", outcome if verdict.error else "ok, through all four layers"]]
    rows += [["nodes", str(verdict.nodes)]] if verdict.nodes else []
    rows += [[name, show_loss(loss, percent)] for name, loss in losses.items() if loss is not None]
    rows += [["fitness", f"{verdict.fitness:.5f}"]] if verdict.fitness is not None else []
    return rows + summaries.diagnostic_rows(verdict.diagnostics, percent)


def print_lineage(lineage: Lineage, summary: ProblemSummary, json: bool) -> None:
    *ancestors, record = lineage.steps
    # A polished formula stems from the call behind the formula that was polished.
    source = next(each for each in reversed(lineage.steps) if each.origin != "polish")
    exchange = lineage.exchanges.get(source.call_id or 0)
    if json:
        call = {"prompt": exchange and exchange.prompt, "reply": exchange and exchange.reply}
        say_json({**asdict(record), "ancestors": [asdict(each) for each in ancestors], **call})
        return
    say(record.formula or "(no formula)", "bold")
    facts = {
        "id": str(record.id),
        "origin": record.origin,
        "parents": ", ".join(map(str, record.parents)),
        "proposed as": record.proposal,
        "idea": record.idea,
        "change against parent": record.change
        and "+" * (record.change > 0) + summary.show(record.change),
        "test loss": record.test_loss is not None and summary.show(record.test_loss),
        "outdated": record.outdated and "the problem has changed since this was scored",
    }
    rows = [[name, str(value)] for name, value in facts.items() if value]
    say_table(rows + _verdict_rows(record, summary.percent), header=False)
    if ancestors:
        heading("Ancestors, from the seed")
        rows = [[str(a.id), a.origin, summary.show(a.loss), a.formula] for a in ancestors]
        say_table([["id", "origin", "loss L", "formula"], *rows])
    if exchange:
        for message in exchange.prompt:
            heading(f"Prompt ({message['role']})")
            say(message["content"])
        heading(f"Reply from {exchange.model}")
        say(exchange.reply)


def print_checks(
    summary: ProblemSummary, seeds: list[Verdict], checks: list["ModelCheck"], json: bool
) -> None:
    if json:
        say_json({"seeds": [asdict(seed) for seed in seeds], "models": [asdict(c) for c in checks]})
        return
    say("The config is valid.")
    heading("Seeds")
    rows = [
        [s.status, summary.show(s.train_loss), summary.show(s.generalization_loss), s.formula]
        for s in seeds
    ]
    say_table([["verdict", "L1", "L2", "formula"], *rows])
    heading("Models")
    rows = [[check.name, "ok" if check.ok else "failed", check.detail] for check in checks]
    say_table(rows or [["none: a run uses built-in mutation"]], header=False)
