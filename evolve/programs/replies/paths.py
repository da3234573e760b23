"""This module tells which of a program's files a line of a reply names, if it names one."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from evolve.programs.replies.edits import EditError, listed
from evolve.programs.replies.fences import PROSE, language_named, language_of

_LONGEST_LABEL = 400
_COMMENT = r"\#+ | //+ | /\*+ | <!-- | -- | ;+ | %+"
_LEAD = re.compile(
    rf"^(?: (?:{_COMMENT}) \s* | (?:[-*+>] | \d+[.)] | ={{3,}} | -{{3}}) \s+ )", re.X
)
_TRAIL = re.compile(r"(?<!\s)\s*+(?:\*/|-->|(?<!=)={3,}+|(?<!-)-{3,}+)$")
_WRAPPING = re.compile(r"""^[\s*`"'\[]++ | (?<![\s*`"'\]:：]) [\s*`"'\]:：]++$""", re.X)
_NUMBER = re.compile(r"^\d+[.)]\s+")
_REMARK = re.compile(r"\s\([^()]*\)$")
_WORDS = re.compile(
    r"(?i)^(?:(?:in|new|edit|updated?|modified|rewrite|file ?(?:name|path)?|path)\b[ \d*]*[: ]\s*)+"
)
_EMPHASIS = re.compile(r"^_++(?=.*_$)|(?<!_)_++$")
_DECORATIONS = (
    *(_TRAIL, _LEAD, _WRAPPING, _NUMBER, _REMARK),
    *(_WRAPPING, _WORDS, _WRAPPING, _EMPHASIS),
)
"""These come off a line in turn. A path may itself look decorated, so each step is looked up."""
_CALLED_A_FILE = re.compile(r"(?i)\bfile ?(?:name|path)?\**:")
_PATH = re.compile(r"(?!self\.|this\.)(?:[A-Z]:)?[\w./\\~+@-]*\w")
_OUTSIDE = re.compile(r"\.\./|(?:[A-Z]:|~)?/\w.*/")
_PLAIN_OR_COMMENT = re.compile(rf"(?: (?:{_COMMENT}) .* | [^*`\"'\[>-] .* (?<![:*`]) )", re.X)
_ATTRIBUTE = re.compile(r"""\b(?:title|file|filename|path|name)=("[^"]+"|'[^']+'|[^\s}]+)""")
_LANGUAGE_FIRST = re.compile(r"([\w+#-]+)[:\s]\s*(.+)")
_FAMILIES = (
    PROSE,
    ("c", "h", "cpp", "cxx", "hpp", "cu", "cuh"),
    ("js", "jsx", "mjs", "ts", "tsx"),
    ("py", "pyi", "pyx"),
    ("yaml", "yml"),
    ("toml", "ini", "cfg"),
    *((name,) for name in ("rs", "go", "java", "kt", "cs", "swift", "jl", "rb", "lua", "php")),
    *((name,) for name in ("sh", "sql", "html", "css", "tex", "json", "xml", "csv")),
)
"""These suffixes tell a file's name from one like `np.dot`. A model may mix up those of a row."""
_FAMILY_OF = {language: family for family in _FAMILIES for language in family}


class Label(NamedTuple):
    """A Label is a path as a reply writes it, with all known files that it may stand for."""

    written: str
    paths: tuple[str, ...] = ()


class Paths:
    """Paths know a program's files, and the context files beside it, by any name a model uses."""

    def __init__(self, files: Mapping[str, str], context: Mapping[str, str]) -> None:
        """Index the `files` that may change, and those of the `context`, which may not."""
        self.files = files
        self.texts = {**context, **files}
        self._whole = {_normal(path): path for path in self.texts}
        self._by_ending = defaultdict(list)
        for name, path in self._whole.items():
            folders = name.split("/")
            for start in range(1, len(folders)):
                self._by_ending["/".join(folders[start:])].append(path)
        self._languages = {*_FAMILY_OF, *map(language_of, self.texts)} - {"", "text", "prompt"}
        self._first_lines = {text.partition("\n")[0].strip(): p for p, text in self.texts.items()}
        self._lines: dict[str, set[str]] = {}

    def on_line(self, line: str) -> Label | None:
        """Return the path that a line gives, if the line holds no more than that and decoration."""
        if len(line) > _LONGEST_LABEL or not line.strip():
            return None
        for name in _undecorated(line):
            if paths := self._meant_by(name):
                return Label(name, paths)
        has_suffix = language_of(name) in self._languages
        if _CALLED_A_FILE.search(line):
            is_path = has_suffix or _PATH.fullmatch(name)
        else:
            is_path = _PATH.fullmatch(name) and (has_suffix or _OUTSIDE.match(_normal(name)))
        return Label(name) if is_path else None

    def on_fence(self, info: str) -> tuple[str, Label | None]:
        """Return the language and the path that stand after the backticks which open a fence."""
        language = language_named(next(iter(info.split()), ""))
        if attribute := _ATTRIBUTE.search(info[:_LONGEST_LABEL]):
            return "" if "=" in language else language, self.on_line(attribute[1])
        whole = None if language_named(info) in _FAMILY_OF else self.on_line(info)
        if whole and whole.paths:
            return "", whole
        if (parts := _LANGUAGE_FIRST.fullmatch(info)) and (label := self.on_line(parts[2])):
            return language_named(parts[1]), label
        return "" if whole else language, whole

    def on_first_line(self, line: str) -> Label | None:
        """Return the path that a rewrite's first line gives, bare or in a comment."""
        line = line.strip()
        label = self.on_line(line) if _PLAIN_OR_COMMENT.fullmatch(line) else None
        # A file may begin with the path of another, as a list of files does.
        if label and line in self._first_lines and self._first_lines[line] not in label.paths:
            return None
        return label

    def lines_in(self, path: str) -> set[str]:
        """Return the lines of a file, without the white space around them."""
        if path not in self._lines:
            self._lines[path] = set(map(str.strip, self.texts[path].split("\n")))
        return self._lines[path]

    def changeable(self, label: Label | None) -> tuple[str, ...]:
        """Return those of a label's files that may change."""
        return tuple(path for path in label.paths if path in self.files) if label else ()

    def is_foreign(self, label: Label) -> bool:
        """Return whether a label stands for no file that may change.

        The only file of a program may go by any name that is not plainly another file's.
        """
        if label.paths or len(self.files) > 1:
            return not self.changeable(label)
        (path,) = self.files
        name = _normal(label.written)
        if _OUTSIDE.match(name):
            return name.rpartition("/")[2] != _normal(path).rpartition("/")[2]
        ours, theirs = _FAMILY_OF.get(language_of(path)), _FAMILY_OF.get(language_of(name))
        return bool(ours and theirs and ours != theirs)

    def refusal(self, label: Label) -> EditError:
        """Return the error for a change under a label that stands for no file that may change."""
        if label.paths:
            cause = f"{listed(label.paths)} may not change"
        else:
            cause = f"{label.written} is not a file of the program and no file may be added"
        return EditError(f"nothing was applied, since {cause}. Change only {listed(self.files)}.")

    def _meant_by(self, written: str) -> tuple[str, ...]:
        """Return the file that has this path, or else all whose paths end in it."""
        # Markdown escapes an underscore with a backslash, and a diff puts a/ or b/ before a path.
        name, unescaped = _normal(written), _normal(written.replace("\\_", "_"))
        for each in (name, unescaped, name.removeprefix("a/"), name.removeprefix("b/")):
            if each in self._whole:
                return (self._whole[each],)
        return tuple(self._by_ending.get(name) or self._by_ending.get(unescaped, ()))


def _undecorated(line: str) -> Iterator[str]:
    """Yield a line, and then what is left of it after each decoration that comes off."""
    text = line.strip()
    yield text
    for decoration in _DECORATIONS:
        if (rest := decoration.sub("", text)) != text:
            text = rest
            yield text


def _normal(path: str) -> str:
    """Return a path with forward slashes, composed letters and no leading `./`."""
    return unicodedata.normalize("NFC", path).replace("\\", "/").removeprefix("./")
