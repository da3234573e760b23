"""This module rewrites simple LaTeX in the formula language."""

import re

_FUNCTIONS = r"sqrt|ln|log|exp|max|min|pow|tanh|abs|sin|cos|tan|arcsin|arccos|arctan"
_REWRITES = [
    (r"\\(?:left|right|[bB]igg?[lr]?|displaystyle|q?quad)(?![a-zA-Z])|\\[,;! ]|&|\\\\", " "),
    (r"\\(?:mathrm|text|operatorname|mathit)\{([^{}]*)\}", r" \1"),
    (r"\\(?:cdot|times)", "*"),
    (r"\\div", "/"),
    (r"\\[lr]?vert", "|"),
    (r"\\_", "_"),
    (r"_\{(\w+)(?:, ?i)?\}", r"_\1"),
    (r"(?<!\w)e\^(?=\{)", "exp"),
]
_FRACTION = re.compile(r"\\[dt]?frac\s*\{([^{}]*)\}\s*\{([^{}]*)\}")
# This matches innermost braces, unless they belong to a fraction that is not yet rewritten.
_GROUP = re.compile(r"(?<!frac)(?<!\})\{([^{}]*)\}")
_TOKEN = re.compile(r"[0-9.]+(?:[eE][-+]?[0-9]+)?|\w+|\*\*|\S")
_MAX_LEVELS = 20


def looks_like_latex(text: str) -> bool:
    """Tell whether `text` has a LaTeX command, or a subscript or superscript in braces."""
    return bool(re.search(r"\\[a-z]{2}|[_^]\{", text))


def from_latex(text: str) -> str:
    """Rewrite a LaTeX formula in the formula language. What is not known is left in place."""
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    for _ in range(_MAX_LEVELS):
        before = text
        text = _GROUP.sub(r"(\1)", _FRACTION.sub(r"((\1)/(\2))", text))
        if text == before:
            break
    text = re.sub(r"\|([^|]*)\|", r" abs(\1)", text)
    text = re.sub(rf"\\({_FUNCTIONS})\s+([^\W\d]\w*)", r" \1(\2)", text)
    return _with_products(re.sub(rf"\\({_FUNCTIONS}|pi)", r" \1", text))


def _with_products(text: str) -> str:
    """Write out the multiplication that LaTeX leaves implied."""
    result = previous = ""
    for token in _TOKEN.findall(text):
        after_function = re.fullmatch(_FUNCTIONS, previous)
        after_operand = re.fullmatch(r"[\w.]+|\)|.*\d", previous) and not after_function
        if after_operand and re.match(r"[\w.(]", token):
            result += "*"
        result += token
        previous = token
    return result
