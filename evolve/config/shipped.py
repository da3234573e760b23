"""The configs, prompts and seeds that come with the package."""

from pathlib import Path


def shipped(kind: str) -> Path:
    """The folder `configs`, `prompts` or `seeds`: in a wheel's package, or atop a checkout."""
    package = Path(__file__).parents[1]
    return package / kind if (package / kind).is_dir() else package.parent / kind
