"""Copying and removing a user's files."""

import os
import re
import shutil
import subprocess
from pathlib import Path

WITH_KEYS = (".yaml", ".yml")
_KEY_IN_YAML = re.compile(rb"""(\bapi_key["']?[ \t]*:[ \t]*)[^\s,}#][^,}\r\n]*""")


def content_to_share(path: Path) -> bytes:
    """A file's bytes, but for the API keys that another tool's config may hold."""
    data = path.read_bytes()
    return _KEY_IN_YAML.sub(rb"\1null", data) if path.suffix in WITH_KEYS else data


def write_copy(path: Path, content: bytes, executable: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    if executable:
        path.chmod(0o755)


def copy_file(source: Path, target: Path) -> None:
    write_copy(target, content_to_share(source), os.access(source, os.X_OK))


def remove_tree(folder: Path) -> None:
    """Also one that a program has left unreadable, or nested beyond Python's reach."""
    try:
        shutil.rmtree(folder)
    except (OSError, RecursionError):
        if os.name == "posix" and folder.is_dir() and not folder.is_symlink():
            for command in (["chmod", "-R", "u+rwx"], ["rm", "-rf"]):
                subprocess.run([*command, folder], capture_output=True, check=False)
