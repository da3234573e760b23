"""This module exports a run's program: as it stands, or as a patch for the starting files."""

import logging
import sys
from collections.abc import Mapping
from pathlib import Path

from evolve.export.patches import file_patch, path_prefixes
from evolve.programs.summary import ProgramSummary
from evolve.results.output import write_bytes, write_output
from evolve.results.reading import RunDetails, read_lineage, read_run
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import count_of, printable
from evolve_evaluator.program.encoding import encoding_of, saved_as

log = logging.getLogger(__name__)


def export_program(as_diff: bool, folder: Path | None, id: int | None, out: Path | None) -> None:
    """Write a run's program, or its patch, to `out` or else to standard output.

    The program is candidate `id`, by default the best. For several files, `out` is a folder.
    """
    details = read_run(folder)
    summary, settings = details.shown.summary, details.config.program
    if not isinstance(summary, ProgramSummary):
        raise InputError(f"{details.run.folder} is a run of formulas. Try --to python.")
    if out and str(out.resolve()) == settings.evaluator:
        raise InputError(f"{out} is the run's evaluator. Give another --out.")
    start, files = _start_and_program(details, id)
    task_folder = Path(settings.folder or Path(settings.file or "").parent).resolve()
    if as_diff:
        patch = _patch(start, files, summary, task_folder)
        if not patch:
            log.warning("The %s is the same as the start, so the patch is empty.", summary.noun)
        _write(patch, "utf-8", out)
    elif len(files) == 1:
        [text] = files.values()
        encoding = encoding_of(text, summary.suffix)
        _write(text.encode(encoding, "backslashreplace"), encoding, out)
    else:
        _write_folder(files, summary.encodings, task_folder, out)


def _start_and_program(
    details: RunDetails, id: int | None
) -> tuple[dict[str, str], dict[str, str]]:
    """Return the files of the starting program, and those of the one to export."""
    lineage = read_lineage(details.run.folder, details.run.best.id if id is None else id)
    record = lineage.steps[-1]
    if id is None and not details.run.front:
        raise InputError(f"No program of {details.run.folder} works yet. Give --id N for a draft.")
    if not record.files:
        raise InputError(f"Candidate {id} is no program: {record.error}")
    return lineage.seed.files or {}, record.files


def _write(data: bytes, encoding: str, out: Path | None) -> None:
    """Write bytes exactly to a file or a pipe, and as harmless text to a terminal."""
    if out is None and sys.stdout.isatty():
        write_output([printable(data.decode(encoding, "backslashreplace"))], None)
    else:
        write_bytes([data], out)


def _patch(
    start: Mapping[str, str], files: Mapping[str, str], summary: ProgramSummary, folder: Path
) -> bytes:
    """Return one patch that turns the starting files in `folder` into `files`."""
    if files == start:
        return b""
    advice = "Use --to program --out DIR, which writes the files whole."
    if len(files) == 1:
        advice = "Use --to program, which gives the whole file as UTF-8."

    def encoded(path: str, text: str) -> bytes:
        encoding = saved_as(path, text, summary.encodings)
        if encoding.startswith(("utf-16", "utf-32")):
            raise InputError(f"No diff applies to {path}, which is saved as {encoding}. {advice}")
        try:
            return text.encode(encoding)
        except UnicodeEncodeError as error:
            raise InputError(f"{_lacking(path, encoding, error)} {advice}") from None

    a, b = path_prefixes(files, folder)
    patches = []
    # GNU patch stops at a new file that is empty, so empty files come last.
    for path, text in sorted(files.items(), key=lambda file: not file[1]):
        if path in summary.missing:
            patches.append(file_patch(None, encoded(path, text), a + path, b + path))
        elif text != (old := start.get(path, "")):
            patches.append(file_patch(encoded(path, old), encoded(path, text), a + path, b + path))
    return b"".join(patches)


def _write_folder(
    files: Mapping[str, str], encodings: Mapping[str, str], task_folder: Path, out: Path | None
) -> None:
    """Write each file under its path in the folder `out`, in the encoding that it began with."""
    if out is None:
        raise InputError(
            f"This program has {len(files):,} files. Name a folder for them with --out DIR, or "
            "use --to diff."
        )
    if out.resolve() == task_folder:
        raise InputError(
            f"{out} is the task's own folder. To change its files, use --to diff and `git apply`."
        )
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is no folder, and this program has several files. Give --out DIR.")
    for path in files:
        if not (out / path).resolve().is_relative_to(out.resolve()):
            raise InputError(f"{out / path} leads out of {out}. Give an empty folder as --out.")
    for path, text in files.items():
        encoding = saved_as(path, text, encodings)
        try:
            data = text.encode(encoding)
        except UnicodeEncodeError as error:
            log.warning("%s It is written as UTF-8.", _lacking(path, encoding, error))
            data = text.encode(errors="backslashreplace")
        write_bytes([data], out / path)
    log.info("Wrote %s to %s.", count_of(len(files), "file"), out)


def _lacking(path: str, encoding: str, error: UnicodeEncodeError) -> str:
    return f"{path} is saved as {encoding}, which lacks {error.object[error.start]!a}."
