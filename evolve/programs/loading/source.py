"""This module locates a task's files: its program, its evaluator, its cases, and those beside."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from evolve.programs.loading import patterns
from evolve.programs.loading.inventory import Inventory
from evolve.programs.loading.materials import Materials, Start, with_size_limit
from evolve.programs.scoring.bench import Bench
from evolve.programs.scoring.judging import Judge
from evolve.programs.summary import content_of
from evolve.workers.companions import companions_of, declared_files
from evolve.workers.heartbeat import Heartbeat
from evolve.workers.source import digest
from evolve_evaluator.errors import InputError
from evolve_evaluator.files.text import guess_encoding, read_text
from evolve_evaluator.program.blocks import split
from evolve_evaluator.program.encoding import encoding_of
from evolve_evaluator.program.evaluation import Evaluator
from evolve_evaluator.program.finding import files_in, task_folder
from evolve_evaluator.program.settings import ProgramSettings, SandboxSettings
from evolve_evaluator.program.task import CaseSets, Task
from evolve_evaluator.program.workspace.placing import FOLDER_OF_OUTSIDE_PROGRAM

_MAX_BYTES = 50_000_000
"""The files that are copied into a run without being listed may have this size in all."""
_MOST_FILES_BESIDE_EVALUATOR = 2000
_MOST_FILES_IN_PROJECT = 100_000


@dataclass(frozen=True)
class TaskSource:
    """A TaskSource says where the files of a program's task are, and loads it in a worker."""

    program: ProgramSettings
    sandbox: SandboxSettings
    listed: tuple[str, ...]
    """These are the patterns of the config's top-level `files`."""
    timeout: float
    seeds: tuple[str, ...]
    """These are the paths of further starting programs. The first one's may be among them."""
    has_company: bool
    """This is set if the run has more than one worker."""
    original_folder: Path | None = None
    """If the files are a cluster's copies, the user's own are in this folder."""

    @property
    def name(self) -> str:
        """Return the evaluator's path or the command, by which messages refer to the task."""
        return self.program.evaluator or f"`{self.program.command}`"

    @property
    def folder(self) -> Path:
        """Return the folder that an evaluation gets a copy of."""
        if self._is_project:
            return Path(self.program.folder or "")
        return Path(self.program.evaluator or "").parent

    @property
    def _is_project(self) -> bool:
        """Return whether the task is the config's whole folder, and not just the evaluator's."""
        program = self.program
        return bool(program.keeps_names or program.has_cases or program.context or program.hidden)

    @property
    def settings(self) -> ProgramSettings:
        """Return the config's `[program]` section, with the size limit filled in."""
        sizes = [path.stat().st_size for path in self._program_files().values() if path.is_file()]
        return with_size_limit(self.program, max(sizes, default=0))

    def main_file(self) -> Path:
        """Return the path of the evaluator, or else that of the task's folder."""
        return Path(self.program.evaluator or self.folder)

    def files(self) -> dict[str, Path]:
        """Return the files that define the task, by relative name.

        They are the starting programs, the context, the cases, the hidden files, the evaluator, the
        scripts that the commands name, the modules that those import, and the listed files.
        """
        folder, program = self.folder, self._program_files()
        scripts = self._scripts()
        near = companions_of(scripts, folder)
        modules = {name: path for name, path in near.items() if path.suffix == ".py"}
        withheld = self._withheld_paths()
        others = [*self._context_paths(), *withheld]
        own = [*scripts, *(folder / name for name in others), *program.values()]
        named = {self._name_of(path): path for path in (*own, *self._further_seeds)}
        existing = {name: path for name, path in named.items() if path.exists()}
        files = _inside(modules, folder) | declared_files(folder, self.listed) | _unfolded(existing)
        return _without_aliases(files, withheld, folder)

    def companions(self) -> dict[str, Path]:
        """Return the other files in the folder, taking the smallest first while there is room."""
        beside = self._files_beside()
        chosen = {}
        room = _MAX_BYTES
        for name, path in sorted(beside.items(), key=lambda item: item[1].stat().st_size):
            room -= path.stat().st_size
            if room >= 0:
                chosen[name] = path
        return chosen

    def relocation(self, folder: Path) -> dict[str, Any]:
        """Return the changes to a config that point it at the task's copy in `folder`."""
        paths = self.program.model_dump(include={"file", "evaluator"}, exclude_none=True)
        moved = {key: str(folder / self._name_of(Path(path))) for key, path in paths.items()}
        seeds = tuple(str(folder / self._name_of(path)) for path in self._further_seeds)
        program = self.program.model_copy(update=moved | {"folder": str(folder)})
        return {"program": program, "seeds": seeds}

    def relocated(self, folder: Path) -> Self:
        """Return the source whose files are the copies in `folder`."""
        return replace(self, original_folder=self.folder, **self.relocation(folder))

    def load(self, heartbeat: Heartbeat) -> Judge:
        """Start the task's evaluator in a worker, and return the judge that uses it."""
        self._refuse_to_withhold_what_is_shown()
        withheld = self._withheld_paths()
        files = _without_aliases(self._files_in_folder(), withheld, self.folder) | self.files()
        places = {str(self.folder / name) for name in withheld}
        task = Task(
            self.settings,
            self.folder,
            {name: path for name, path in files.items() if not patterns.lies_in(path, places)},
            list(self._program_files()),
            self._encodings() if self.program.keeps_names else {},
            self._cases,
            hidden=self._hidden,
            start=self._starting_texts(),
            original_folder=self.original_folder,
        )
        evaluator = Evaluator(task, self.sandbox, self.timeout, heartbeat.folder, heartbeat.beat)
        return Judge(Bench(evaluator, heartbeat, self.has_company), self._context())

    def materials(self) -> Materials:
        """Read the starting programs and the context."""
        files = self._program_files()
        texts = self._starting_texts()
        missing = tuple(name for name, path in files.items() if not path.exists())
        label = str(next(iter(files.values()))) if len(files) == 1 else f"in {self.folder}"
        first = Start(label, "", False) if missing else Start(label, content_of(texts))
        folders = self.folder, task_folder(self.main_file())
        lists = [folder / "requirements.txt" for folder in folders]
        return Materials(
            [first, *(_read_seed(path, texts) for path in self._further_seeds)],
            tuple(files),
            self.name,
            digest(self),
            self.sandbox,
            self._context(),
            self._encodings(),
            missing,
            next(filter(Path.is_file, lists), None),
            self.inventory().hashes(),
        )

    def inventory(self) -> Inventory:
        """Return the files of the task as they are now, to be hashed or compared."""
        program, defining, beside = self.program, self.files(), self._files_beside()
        helpers = [path for name, path in defining.items() if name.endswith(".py")]
        texts = [program.build, program.check, program.command, program.judge]
        texts += [*program.cases, *program.validation_cases, *program.test_cases, *program.hidden]
        return Inventory(
            defining,
            {name: path for name, path in beside.items() if name not in defining},
            list(dict.fromkeys([*self._scripts(), *helpers])),
            list(filter(None, texts)),
            set(self.sandbox.write),
        )

    def _program_files(self) -> dict[str, Path]:
        """Return the files that may change, by their paths from the config's folder."""
        if self.program.keeps_names:
            paths = patterns.program_paths(self.program, self.folder)
            return {name: self.folder / name for name in paths}
        file, top = Path(self.program.file or ""), self.program.folder
        if top and file.is_relative_to(top) and FOLDER_OF_OUTSIDE_PROGRAM not in file.parts:
            return {file.relative_to(top).as_posix(): file}
        return {file.name: file}

    def _starting_texts(self) -> dict[str, str]:
        files = self._program_files().items()
        return {name: _read_program(path) if path.exists() else "" for name, path in files}

    def _withheld_paths(self) -> list[str]:
        """Return the cases and the hidden paths, which a program's copy of the folder lacks."""
        return [*self._cases.paths(), *self._hidden]

    @cached_property
    def _hidden(self) -> list[str]:
        return patterns.hidden_paths(self.program, self.folder)

    @cached_property
    def _cases(self) -> CaseSets:
        """Return the cases. They may be thousands, so they are found once and sent to workers."""
        return patterns.case_sets(self.program, self.folder, set(self._hidden))

    def _refuse_to_withhold_what_is_shown(self) -> None:
        """Raise an `InputError` if the program, its context or its evaluator is held-out data."""
        shown, cases = [*self._program_files(), *self._context_paths()], self._cases
        if self.program.evaluator:
            shown.append(self._name_of(Path(self.program.evaluator)))
        patterns.refuse_overlap(shown, self._hidden, self.folder, "program.hidden")
        for key, unseen in (("validation_cases", cases.validation), ("test_cases", cases.test)):
            names = [case.name for case in unseen]
            patterns.refuse_overlap(shown, names, self.folder, f"program.{key}")

    def _context_paths(self) -> list[str]:
        return patterns.context_paths(self.program, self.folder, list(self._program_files()))

    def _context(self) -> dict[str, str]:
        return {name: read_text(self.folder / name) for name in self._context_paths()}

    def _encodings(self) -> dict[str, str]:
        """Return the encoding of each starting file that is not plain UTF-8."""
        files = self._program_files().items()
        found = {name: _encoding_of_file(path) for name, path in files if path.exists()}
        return {name: encoding for name, encoding in found.items() if encoding != "utf-8"}

    @property
    def _further_seeds(self) -> list[Path]:
        """Return the paths of the other starting programs, each once."""
        return [Path(path) for path in dict.fromkeys(self.seeds) if path != self.program.file]

    def _files_beside(self) -> dict[str, Path]:
        """Return the files of the folder that a copy of the task may hold."""
        files = _inside(self._files_in_folder(), self.folder)
        return _without_aliases(files, self._withheld_paths(), self.folder)

    def _files_in_folder(self) -> dict[str, Path]:
        """Return the files in the task's folder.

        If that folder plainly holds much else, return only those that the task seems to use.
        """
        folder = self.folder
        is_large = self._is_project or (folder / ".git").exists()
        found = files_in(
            folder, _MOST_FILES_IN_PROJECT if is_large else _MOST_FILES_BESIDE_EVALUATOR
        )
        if found is not None:
            return found
        if self._is_project and not Path.home().is_relative_to(folder):
            raise InputError(
                f"{folder} holds over {_MOST_FILES_IN_PROJECT:,} files, too many to copy for each "
                "worker. Give the task a smaller folder, and list its data under sandbox.read."
            )
        return companions_of(self._scripts(), folder)

    def _scripts(self) -> list[Path]:
        """Return the evaluator, and the text files that the commands name."""
        names = [*patterns.named_in_commands(self.program, self.folder)]
        scripts = [self.folder / name for name in names]
        if self.program.evaluator:
            scripts.append(Path(self.program.evaluator))
        return scripts

    def _name_of(self, path: Path) -> str:
        """Return the relative name that a file has in a copy of the task."""
        if path.is_relative_to(self.folder):
            return path.relative_to(self.folder).as_posix()
        if str(path) == self.program.evaluator:
            return patterns.inside(self.folder, path, "program.evaluator")
        if str(path) == self.program.file:
            return f"{FOLDER_OF_OUTSIDE_PROGRAM}/{path.name}"
        return f"{FOLDER_OF_OUTSIDE_PROGRAM}/{1 + self._further_seeds.index(path)}/{path.name}"


def _read_program(path: Path) -> str:
    """Return the text of a program's file, whose markers must pair up."""
    text = read_text(path, keep_line_ends=True)
    try:
        split(text)
    except InputError as error:
        raise InputError(f"{path}, {error}.") from None
    return text


def _read_seed(path: Path, first: dict[str, str]) -> Start:
    """Read a further start. For several files, it is a folder with those unlike `first`."""
    if len(first) == 1:
        return Start(str(path), _read_program(path))
    own = {name: _read_program(path / name) for name in first if (path / name).is_file()}
    if not own:
        raise InputError(
            f"seeds: {path} must be a folder that holds some of the program's files, such as "
            f"{next(iter(first))}."
        )
    return Start(str(path), first | own)


def _encoding_of_file(path: Path) -> str:
    """Return a file's encoding, or `utf-8` if its text declares another and so needs no record."""
    if encoding_of(read_text(path), path.suffix) != "utf-8":
        return "utf-8"
    return guess_encoding(path.read_bytes())


def _unfolded(paths: dict[str, Path]) -> dict[str, Path]:
    """Return the same files by name, with each folder replaced by the files in it."""
    files: dict[str, Path] = {}
    for name, path in paths.items():
        if path.is_dir():
            below = _inside({str(each.relative_to(path)): each for each in path.rglob("*")}, path)
            files |= {f"{name}/{inner}": each for inner, each in below.items()}
        else:
            files[name] = path
    return files


def _without_aliases(files: dict[str, Path], withheld: list[str], folder: Path) -> dict[str, Path]:
    """Return the files but for those that give `withheld` ones another name, through a link.

    A copy of the task would hold such a file as an ordinary one, for every program to read.
    """
    if not withheld:
        return files
    named = {f"{folder}/{name}" for name in withheld}
    closed = set(patterns.real_paths(map(Path, named)))
    real_paths = patterns.real_paths(files.values())
    return {
        name: path
        for (name, path), real in zip(files.items(), real_paths, strict=True)
        if patterns.lies_in(path, named) or not patterns.lies_in(real, closed)
    }


def _inside(files: dict[str, Path], folder: Path) -> dict[str, Path]:
    """Return the files that really lie in `folder`, leaving out links that lead elsewhere.

    A copy of such a link's target would bring it into the sandbox.
    """
    top, real_paths = {str(folder.resolve())}, patterns.real_paths(files.values())
    return {
        name: path
        for (name, path), real in zip(files.items(), real_paths, strict=True)
        if path.is_file() and patterns.lies_in(real, top)
    }
