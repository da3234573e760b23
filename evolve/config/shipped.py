"""This module finds the configs, prompts and seeds that come with the package."""

from pathlib import Path


def shipped_folder(kind: str) -> Path:
    """Return the folder of the shipped `configs`, `prompts` or `seeds`.

    It lies inside the package in a wheel, and at the top of a checkout.
    """
    package = Path(__file__).parents[1]
    return package / kind if (package / kind).is_dir() else package.parent / kind
