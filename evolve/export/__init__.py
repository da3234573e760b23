"""This package exports a formula as code, a program as it stands, or all candidates as a table."""

import dataclasses
import itertools
import json
import logging
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from evolve.config.loading import load_config
from evolve.config.schema import Config
from evolve.export.cells import csv_line, escape_for_spreadsheet
from evolve.export.code import function_code
from evolve.export.latex import to_latex
from evolve.formulas.summary import FormulaSummary
from evolve.lifecycle.checks import problem_variables
from evolve.results.reading import RunDetails, read_lineage, read_run
from evolve.results.records import Record
from evolve.store.folders import all_runs
from evolve_evaluator.errors import FormulaError, InputError
from evolve_evaluator.formula import parse

log = logging.getLogger(__name__)


def export_table(form: str, folder: Path | None) -> Iterator[str]:
    """Yield every stored candidate as a line, in the format `csv` or `jsonl`."""
    rows = map(dataclasses.asdict, read_run(folder).run.formulas())
    if form == "jsonl":
        return (json.dumps(row) + "\n" for row in rows)
    header = _csv_line([field.name for field in dataclasses.fields(Record)])
    return itertools.chain([header], (_csv_line(list(row.values())) for row in rows))


def _csv_line(values: list[object]) -> str:
    return csv_line(map(_cell, values))


def _cell(value: object) -> object:
    if isinstance(value, dict | list):
        return json.dumps(value)
    return escape_for_spreadsheet(value) if isinstance(value, str) else value


def export_code(
    language: str, folder: Path | None, id: int | None, formula: str | None, config: str | None
) -> str:
    """Return source code in `language` for a formula.

    The formula is `formula` if that is given, or else candidate `id` of the run in `folder`, by
    default its best. Its variables are those of the run's problem, or of the problem in `config`.
    """
    if formula is not None and id is not None:
        raise InputError("Give either --id or --formula.")
    if config is not None and (formula is None or folder is not None):
        raise InputError("--config goes with --formula, in place of a run.")
    if formula is None or folder is not None:
        details = read_run(folder)
        if details.kind != FormulaSummary.kind:
            raise InputError(
                f"{details.run.folder} is a run of programs. Use --to program or --to diff."
            )
        settings, variables = details.config, details.formula_summary.variables
        formula = _stored_formula(details, id) if formula is None else formula
    else:
        settings, variables = _problem_of(config)
    try:
        return _code(language, formula, settings, variables)
    except FormulaError as error:
        raise FormulaError(f"The formula is invalid: {error}") from None


def _problem_of(config: str | None) -> tuple[Config, dict[str, str]]:
    """Return the config and the variables of the problem that a given formula is exported for.

    Without `config`, that is the latest run's problem if the run evolved formulas, or else radar.
    The variables may be empty for radar, whose export does not need them.
    """
    if not config and all_runs() and (latest := read_run(None)).kind == FormulaSummary.kind:
        log.info("For the problem of %s. To choose another: --config", latest.run.folder)
        return latest.config, latest.formula_summary.variables
    settings = load_config(config or "radar")
    return settings, {} if settings.problem == "radar" else problem_variables(settings)


def _stored_formula(details: RunDetails, id: int | None) -> str:
    record = details.run.best if id is None else read_lineage(details.run.folder, id).steps[-1]
    if record.nodes is None:
        raise InputError(f"Formula {id} could not be read: {record.error}")
    if record.error:
        log.warning("Formula %d was %s: %s", record.id, record.status, record.error)
    elif details.formula_summary.vetting and record.id not in [
        each.id for each in details.run.front
    ]:
        log.warning("Formula %d is not on the front, so it may not have been vetted.", record.id)
    return record.text


def _code(language: str, formula: str, config: Config, variables: dict[str, str]) -> str:
    if config.problem != "radar":
        tree, write = parse(formula, variables), partial(function_code, meanings=variables)
    else:
        # This import waits until here, since the radar model loads Numba.
        from evolve.export.radar import allocator_code, radar_tree

        tree, write = radar_tree(formula), partial(allocator_code, settings=config.radar)
    return to_latex(tree) + "\n" if language == "latex" else write(language, tree)
