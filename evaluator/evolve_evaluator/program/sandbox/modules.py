"""This module finds the Python modules that an evaluation may import, without their projects."""

import contextlib
import json
import os
import site
import sys
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from urllib.parse import unquote

_MARKS_OF_A_PROJECT = ("pyproject.toml", "setup.py", "setup.cfg")


def python_installation() -> list[Path]:
    """Return the folders that hold this Python and its installed packages."""
    prefixes = {sys.prefix, sys.base_prefix, sys.exec_prefix, sys.base_exec_prefix}
    return [Path(path).resolve() for path in (*prefixes, site.getusersitepackages())]


@cache
def link_modules(folder: Path) -> list[str]:
    """Let the sandbox import modules from project folders without opening those whole folders.

    An editable install puts a whole project on `sys.path`. Each such entry is replaced by `folder`,
    which gets links to just the project's modules. Other editable installs add an import hook.
    Return the paths that the sandbox must be allowed to read.
    """
    installed = python_installation()
    outside = [p for p in sys.path if Path(p).is_dir() and not _is_under(Path(p), installed)]
    # What `pip install --target` fills is an installation too.
    targets = [entry for entry in outside if any(Path(entry).glob("*.dist-info"))]
    folder.mkdir()
    for entry in outside:
        if entry in targets:
            continue
        with contextlib.suppress(OSError):
            for path in Path(entry).resolve().iterdir():
                if _is_module(path) and not (folder / path.name).is_symlink():
                    (folder / path.name).symlink_to(path)
    hooked = []
    for name, path in _hooked_modules().items():
        if any((path / mark).exists() for mark in _MARKS_OF_A_PROJECT):
            # The package is its project's root, so only the modules in it may be opened.
            hooked += _link_package(path, folder / name)
        else:
            hooked.append(path)
    first = sys.path.index(outside[0]) if outside else len(sys.path)
    sys.path[:] = [entry for entry in sys.path if entry not in outside]
    added = [str(folder), *targets]
    sys.path[first:first] = added
    os.environ["PYTHONPATH"] = os.pathsep.join(added)
    return [*added, *(str(path.resolve()) for path in (*folder.iterdir(), *hooked))]


def _link_package(package: Path, links: Path) -> list[Path]:
    """Fill the new folder `links` with links to a package's modules, and return those modules."""
    if os.path.lexists(links):
        return []
    links.mkdir()
    modules = list(filter(_is_module, package.iterdir()))
    for path in modules:
        (links / path.name).symlink_to(path)
    return modules


def _hooked_modules() -> dict[str, Path]:
    """Return the paths of the modules that editable installs provide through an import hook."""
    found: dict[str, Path] = {}
    hooks = [hook for hook in sys.meta_path if hook is not PathFinder]
    for name in sorted(set(_editable_names())):
        for hook in hooks:
            with contextlib.suppress(Exception):
                if (spec := hook.find_spec(name, None)) and spec.has_location and spec.origin:
                    path = Path(spec.origin)
                    found.setdefault(name, path.parent if path.stem == "__init__" else path)
    # The hook of setuptools also serves namespace packages, which have no file to ask for.
    for name, module in list(sys.modules.items()):
        if name.startswith("__editable__"):
            found |= {key: Path(path) for key, path in getattr(module, "MAPPING", {}).items()}
    return {
        name: path if path.exists() else path.with_suffix(".py") for name, path in found.items()
    }


def _editable_names() -> Iterator[str]:
    """Yield the names under which the editable installs may be imported."""
    for entry in sys.path:
        for record in Path(entry).glob("*.dist-info/direct_url.json"):
            with contextlib.suppress(OSError, ValueError, LookupError):
                origin = json.loads(record.read_bytes())
                if origin["dir_info"]["editable"]:
                    yield record.parent.name.partition("-")[0]
                    project = Path(unquote(origin["url"].removeprefix("file://")))
                    paths = (*project.glob("*"), *project.glob("src/*"))
                    yield from (path.stem for path in paths if path.stem.isidentifier())


def _is_module(path: Path) -> bool:
    return path.suffix in (".py", ".so") or (path.name.isidentifier() and any(path.glob("*.py")))


def _is_under(path: Path, folders: Sequence[Path]) -> bool:
    return any(path.resolve().is_relative_to(folder) for folder in folders)
