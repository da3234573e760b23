"""This module copies and removes a user's files."""

import os
import re
import shutil
import subprocess
from pathlib import Path

SUFFIXES_WITH_KEYS = (".yaml", ".yml")
"""Files with these suffixes may be another tool's config, and hold API keys."""
_KEY_IN_YAML = re.compile(rb"""(\bapi_key["']?[ \t]*:[ \t]*)[^\s,}#][^,}\r\n]*""")


def content_to_share(path: Path) -> bytes:
    """Return a file's bytes, without the API keys that another tool's config may hold."""
    data = path.read_bytes()
    return _KEY_IN_YAML.sub(rb"\1null", data) if path.suffix in SUFFIXES_WITH_KEYS else data


def write_copy(path: Path, content: bytes, executable: bool) -> None:
    """Write `content` to `path`, creating its folders, and make it executable if asked."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    if executable:
        path.chmod(0o755)


def copy_file(source: Path, target: Path) -> None:
    """Copy a file without its API keys. An executable file stays executable."""
    write_copy(target, content_to_share(source), os.access(source, os.X_OK))


def remove_tree(folder: Path) -> None:
    """Remove a folder, even one that a program left unreadable or nested too deep for Python."""
    try:
        shutil.rmtree(folder)
    except (OSError, RecursionError):
        if os.name == "posix" and folder.is_dir() and not folder.is_symlink():
            for command in (["chmod", "-R", "u+rwx"], ["rm", "-rf"]):
                subprocess.run([*command, folder], capture_output=True, check=False)
