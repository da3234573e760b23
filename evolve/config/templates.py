"""This module loads and renders prompt templates, both the shipped ones and a user's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import jinja2.sandbox

from evolve.config.shipped import shipped_folder
from evolve_evaluator.errors import InputError, suggestion
from evolve_evaluator.files.text import read_text


def load_templates(folder: str | None) -> dict[str, str]:
    """Return each template's text by name, preferring a file in `folder` to the shipped one."""
    templates = {path.name: read_text(path) for path in shipped_folder("prompts").glob("*.j2")}
    if not folder:
        return templates
    if not Path(folder).is_dir():
        raise InputError(f"llm.prompts: {folder} is not a folder.")
    for path in Path(folder).glob("[!.]*.[jJ]2"):
        if path.name.lower() not in templates:
            raise InputError(f"{path} replaces no template; {suggestion(path.name, templates)}")
        templates[path.name.lower()] = read_text(path)
    return templates


class Templates:
    """Templates render prompts from Jinja sources, in Jinja's sandbox."""

    def __init__(
        self, sources: Mapping[str, str], filters: Mapping[str, Any], **constants: Any
    ) -> None:
        self._environment = jinja2.sandbox.SandboxedEnvironment(
            loader=jinja2.DictLoader(sources),
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._environment.filters |= filters
        self._environment.globals |= constants

    def render(self, name: str, **values: Any) -> str:
        """Render a template, and report any mistake in it as an `InputError`."""
        try:
            return self._environment.get_template(name).render(values).strip()
        except Exception as error:
            line = f", line {error.lineno}" if isinstance(error, jinja2.TemplateSyntaxError) else ""
            raise InputError(f"The prompt template {name}{line}: {error}") from None
