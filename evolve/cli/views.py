"""These functions print results, as people read them or as JSON."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evolve.cli.terminal import heading, say, say_json, say_table
from evolve.results import presentation, summaries
from evolve.results.formulas import verdict_rows
from evolve.results.presentation import CaseTable, Changes
from evolve.results.reading import Lineage, RunDetails, presentation_for, read_lineage
from evolve.search import budget
from evolve.search.outcomes import INTERNAL_ERROR
from evolve.store.records import StoredCandidate
from evolve_evaluator.cascade import Verdict
from evolve_evaluator.files.text import count_of

if TYPE_CHECKING:
    from evolve.lifecycle.checks import Check

_CASES_SHOWN = 20
_DIFF_LINES_SHOWN = 200
"""A run's summary has this many lines of its best's diffs. `show` prints them all."""
_DIFF_STYLES = {"+": "green", "-": "red", "@": "dim"}


def print_run(details: RunDetails, json: bool) -> None:
    """Print a run's state, front, baselines and models, and last of all its best."""
    run, progress, shown = details.run, details.progress, details.shown
    lineage = read_lineage(run.folder, run.best.id)
    if json:
        say_json(_run_as_json(details, lineage))
        return
    calls = count_of(run.calls, "model call") if run.calls else "no model calls"
    spent = f"{progress.seconds:.0f} s, {count_of(run.candidates, 'candidate')}, {calls}"
    say(f"{run.folder}: {run.state}, {spent}")
    if (goal := progress.limits.stop_at) is not None:
        say(
            f"It has {'reached' if budget.reached(progress) else 'not reached'} --stop-at {goal:g}."
        )
    if progress.message:
        say(progress.message)
    if lost := summaries.internal_errors(progress):
        say(lost)
    if not run.front:
        say(f"No {shown.noun} has a score so far.")
        return
    heading(f"Front: {shown.front_title}")
    say_table(presentation.table(run.front, shown))
    heading("Baselines")
    say_table(shown.baseline_rows(lineage.seed))
    if progress.models:
        heading("Models")
        say_table(summaries.model_rows(progress))
        say(f"  {summaries.model_credit(lineage, shown)}")
    if lineage.contributions():
        heading(f"From the seed to the best {shown.noun}")
        say_table(summaries.contribution_rows(lineage, shown))
    if changes := shown.changes(run.folder, run.best, lineage.seed):
        heading("Changes")
        _print_changes(changes, _DIFF_LINES_SHOWN)
    if cases := shown.case_table(run.best, lineage.seed, _CASES_SHOWN):
        _print_cases(cases)
    # Last, where the eye lands when a run ends.
    figures = [
        f"{name} {text}"
        for name, (value, text) in shown.results(run.best).items()
        if value is not None
    ]
    heading(", ".join([f"Best {shown.noun}: id {run.best.id}", *figures]))
    finding = details.finding
    is_success = finding is None or finding.is_success
    say(
        f"  {shown.result_line(run.folder, run.best)}",
        "bold green" if is_success and not run.warnings else None,
    )
    if legend := shown.legend(run.best)[1:]:
        say()
        say_table(legend, header=False)
    if finding:
        say()
        say(finding.text, "bold" if is_success else "bold yellow")
    if details.conclusion:
        say()
        say(details.conclusion)
    for warning in run.warnings:
        say()
        say(f"Warning: {warning}", "yellow")


def _print_changes(changes: Changes, limit: int | None = None) -> None:
    """Print each file's path and hunks, in at most `limit` lines."""
    lines: list[tuple[str, str | None]] = []
    for path, diff in changes.diffs.items():
        lines.append((path, "bold"))
        lines += [(line, _DIFF_STYLES.get(line[0])) for line in diff.split("\n")[:-1]]
    for line, style in lines[:limit]:
        say(line, style)
    if limit and len(lines) > limit:
        say(f"[{count_of(len(lines) - limit, 'more line')}; evolve show prints them all]", "dim")
    say(changes.note)


def _print_cases(cases: CaseTable) -> None:
    heading("Cases")
    say_table(cases.rows)
    say(f"  {cases.note}")


def _run_as_json(details: RunDetails, lineage: Lineage) -> dict[str, Any]:
    run, progress = details.run, details.progress
    return {
        "run": str(run.folder),
        "state": run.state,
        "conclusion": details.conclusion,
        "gain": asdict(run.gain) if run.gain else None,
        "warnings": run.warnings,
        "best": asdict(run.best),
        "front": [asdict(record) for record in run.front],
        "candidates": run.candidates,
        "internal_errors": progress.ended_as(INTERNAL_ERROR),
        "calls": run.calls,
        "seconds": progress.seconds,
        "variables": details.shown.variables,
        "baselines": {name: asdict(each) for name, each in run.baselines.items()},
        "models": {name: asdict(usage) for name, usage in progress.models.items()},
        "contributions": {
            origin: {"steps": steps, "gain": gain}
            for origin, (steps, gain) in lineage.contributions().items()
        },
    }


def print_runs(runs: Mapping[Path, RunDetails | str], json: bool) -> None:
    """Print a line for each run. One that cannot be read is given as its error."""
    rows = [["run", "state", "candidates", "calls", "result", "best"]]
    entries: list[dict[str, Any]] = []
    for folder, details in runs.items():
        entry = dict.fromkeys(
            ("run", "state", "candidates", "calls", "loss", "formula", "score", "error")
        )
        if isinstance(details, str):
            entry |= {"state": "unreadable", "error": details}
            rows.append([str(folder), "unreadable", "-", "-", "-", details])
        else:
            run = details.run
            entry |= {"state": run.state, "candidates": run.candidates, "calls": run.calls}
            entry |= {
                "loss": run.best.loss,
                "formula": run.best.formula,
                "score": run.best.score,
                "error": details.progress.message,
            }
            shown, counts = details.shown, [f"{run.candidates:,}", f"{run.calls:,}"]
            result = f"{shown.measure} {shown.show(run.best.loss, run.best.standard_error)}"
            rows.append([str(folder), run.state, *counts, result, shown.label(run.best)])
        entries.append(entry | {"run": str(folder)})
    if json:
        say_json(entries)
    elif runs:
        say_table(rows)
    else:
        say("There is no run under runs/. Start one with `evolve run`.")


def print_verdict(verdict: Verdict, percent: bool, json: bool) -> None:
    """Print a formula with its losses and diagnostics."""
    if json:
        say_json({**asdict(verdict), "fitness": verdict.fitness})
    else:
        say(verdict.formula, "bold")
        say_table(verdict_rows(verdict, percent), header=False)


def print_lineage(lineage: Lineage, details: RunDetails, json: bool) -> None:
    """Print the last candidate of a lineage, with its ancestors, its prompt and its reply."""
    shown = details.shown
    *ancestors, record = lineage.steps
    # A polished or tuned candidate stems from the call behind the one that it began as.
    source = next(
        each for each in reversed(lineage.steps) if each.origin not in ("polish", "tuning")
    )
    exchange = lineage.exchanges.get(source.call_id or 0)
    if json:
        call = {"prompt": exchange and exchange.prompt, "reply": exchange and exchange.reply}
        say_json({**asdict(record), "ancestors": [asdict(each) for each in ancestors], **call})
        return
    if changes := shown.changes(details.run.folder, record, lineage.seed):
        _print_changes(changes)
    else:
        say(record.text.rstrip() or f"(no {shown.noun})", "bold")
    facts = {
        "id": str(record.id),
        "origin": record.origin,
        "parents": ", ".join(map(str, record.parents)),
        "idea": record.idea,
        "outdated": record.outdated and "the problem has changed since this was scored",
    }
    rows = [[name, str(value)] for name, value in facts.items() if value]
    say_table(rows + shown.facts(record), header=False)
    if cases := shown.case_table(record, lineage.seed, _CASES_SHOWN):
        _print_cases(cases)
    if ancestors:
        heading("Ancestors, from the seed")
        rows = [
            [str(a.id), a.origin, shown.show(a.loss, a.standard_error), shown.label(a)]
            for a in ancestors
        ]
        say_table([["id", "origin", shown.measure, shown.noun], *rows])
    if exchange:
        for message in exchange.prompt:
            heading(f"Prompt ({message['role']})")
            say(message["content"])
        heading(f"Reply from {exchange.model}")
        say(exchange.reply)


def print_check(check: "Check", json: bool) -> None:
    """Print a config's first prompt, its seeds' verdicts, and whether each model answered."""
    shown = presentation_for(check.summary)
    seeds = [shown.record(StoredCandidate(seed)) for seed in check.seeds]
    if json:
        records, models = [asdict(s) for s in seeds], [asdict(m) for m in check.models]
        say_json({"seeds": records, "prompt": check.prompt, "models": models})
        return
    for message in check.prompt:
        heading(f"The first prompt ({message['role']})")
        say(message["content"])
    heading("Seeds")
    rows = [[s.status, shown.show(s.loss, s.standard_error), shown.label(s)] for s in seeds]
    say_table([["verdict", shown.measure, shown.noun], *rows])
    heading("Models")
    rows = [[each.name, "ok" if each.ok else "failed", each.detail] for each in check.models]
    say_table(rows or [["none: a run uses only the built-in proposer"]], header=False)
    say()
    say("The config is valid.")
