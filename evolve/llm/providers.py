"""The providers, and how a model's settings become an endpoint: a URL, a key and a request body."""

import os
import re
import shlex
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from evolve.llm.settings import ModelSettings
from evolve_evaluator.errors import InputError, suggestion


@dataclass(frozen=True)
class Provider:
    base_url: str | None
    key_env: str | None = None
    url_env: str | None = None
    """A variable by which the user may point this provider, and its key, elsewhere."""
    domains: tuple[str, ...] = ()
    """Hosts under these also belong to the provider."""
    limit_field: str = "max_tokens"
    grammar_field: tuple[str, ...] = ()
    """Where in the request a GBNF grammar goes."""
    context_tokens: int | None = None
    slides: bool = False
    """Whether a reply may run on past the end of the context, whose start is then dropped."""
    thinking_field: bool = False
    """Whether it wants a budget under `thinking`, and ignores `reasoning_effort`."""
    max_temperature: float | None = None
    top_p_with_temperature: bool = True
    reports_cost: bool = False
    small: bool = False
    """Whether to take a model for small when its name does not give its size."""
    extra: dict[str, Any] = field(default_factory=dict)

    @property
    def hosted(self) -> bool:
        return self.key_env is not None


PROVIDERS = {
    "openai": Provider(
        "https://api.openai.com/v1",
        "OPENAI_API_KEY",
        url_env="OPENAI_BASE_URL",
        limit_field="max_completion_tokens",
    ),
    "azure": Provider(
        None,
        "AZURE_OPENAI_API_KEY",
        domains=(".openai.azure.com", ".cognitiveservices.azure.com", ".services.ai.azure.com"),
        limit_field="max_completion_tokens",
    ),
    "anthropic": Provider(
        "https://api.anthropic.com/v1/",
        "ANTHROPIC_API_KEY",
        max_temperature=1.0,
        top_p_with_temperature=False,
        thinking_field=True,
    ),
    "gemini": Provider(
        "https://generativelanguage.googleapis.com/v1beta/openai/", "GEMINI_API_KEY"
    ),
    "openrouter": Provider("https://openrouter.ai/api/v1", "OPENROUTER_API_KEY", reports_cost=True),
    "deepseek": Provider("https://api.deepseek.com", "DEEPSEEK_API_KEY"),
    # Ollama cuts a longer prompt without a word.
    "ollama": Provider("http://localhost:11434/v1", context_tokens=4096, slides=True),
    "vllm": Provider(
        "http://localhost:8000/v1", grammar_field=("structured_outputs", "grammar"), small=True
    ),
    "llamacpp": Provider("http://localhost:8080/v1", grammar_field=("grammar",), small=True),
    "lmstudio": Provider("http://localhost:1234/v1"),
    # Without this field, `transformers serve` gives the same reply every time.
    "hf": Provider(None, small=True, extra={"generation_config": '{"do_sample": true}'}),
    "command": Provider(None),
    "manual": Provider(None),
}

_SMALL_BELOW_BILLIONS = 7
_THINKING_TOKENS = {"minimal": 1024, "low": 4096, "medium": 10_000, "high": 20_000}


@dataclass(frozen=True)
class Endpoint:
    settings: ModelSettings
    provider: Provider
    url: str | None
    """Absent for `command/` and `manual`, and for an `hf/` model until its server runs."""
    key: str | None = field(repr=False)
    key_env: str | None
    small: bool

    @property
    def prefix(self) -> str:
        return self.settings.name.partition("/")[0]

    @property
    def model_id(self) -> str:
        return self.settings.name.partition("/")[2]

    @property
    def context_tokens(self) -> int | None:
        return self.settings.context_tokens or self.provider.context_tokens

    @property
    def max_tokens(self) -> int:
        """The first limit on a reply. OpenAI advises leaving 25,000 for thinking."""
        usual = 256 if self.small else 32_000 if self.provider.hosted else 16_000
        return self.settings.max_tokens or min(usual, self.context_tokens or usual)

    @property
    def prompt_tokens(self) -> int | None:
        """The most that a prompt may take of the context."""
        if not (context := self.context_tokens):
            return None
        wanted = self.settings.max_tokens
        return context - (
            wanted if wanted and wanted < context else min(self.max_tokens, context // 4)
        )

    def body(self, max_tokens: int, grammar: str | None) -> dict[str, Any]:
        """A request's fields, but for the prompt. What is not set is left out."""
        settings, provider = self.settings, self.provider
        temperature, top_p = settings.temperature, settings.top_p
        if temperature is not None and provider.max_temperature is not None:
            temperature = min(temperature, provider.max_temperature)
        if temperature is not None and not provider.top_p_with_temperature:
            top_p = None
        fields: dict[str, Any] = {
            "model": self.model_id,
            provider.limit_field: max_tokens,
            "temperature": temperature,
            "top_p": top_p,
            "reasoning_effort": settings.reasoning_effort,
        }
        if provider.thinking_field and (effort := fields.pop("reasoning_effort")):
            fields |= _thinking(effort, max_tokens)
        if grammar and self.small and provider.grammar_field:
            outer, *inner = provider.grammar_field
            fields[outer] = {inner[0]: grammar} if inner else grammar
        fields |= provider.extra | settings.extra
        return {name: value for name, value in fields.items() if value is not None}


def _thinking(effort: str, max_tokens: int) -> dict[str, Any]:
    """Anthropic's fields for an effort. It takes no sampling settings beside them."""
    budget = min(_THINKING_TOKENS.get(effort, max_tokens), max_tokens * 3 // 4)
    if effort == "none" or budget < min(_THINKING_TOKENS.values()):
        return {}
    thinking = {"type": "enabled", "budget_tokens": budget}
    return {"thinking": thinking, "temperature": None, "top_p": None}


def command_of(name: str) -> list[str]:
    """The words of `command/PROGRAM ARGS`, split as a shell would."""
    line = name.partition("/")[2]
    try:
        words = shlex.split(line.replace("\\", "\\\\") if os.name == "nt" else line)
    except ValueError as error:
        raise InputError(f"{name}: {str(error).lower()}.") from None
    program = shutil.which(os.path.expanduser(words[0])) if words else None  # noqa: PTH111
    if program is None and words and Path(words[0]).expanduser().is_file():
        raise InputError(
            f"{name}: {words[0]} is not executable, or needs ./ in front. Or name its interpreter, "
            'as in "command/python ask.py".'
        )
    if program is None:
        raise InputError(
            f"{name}: there is no such program to run. Give one that is on the PATH, or the path "
            'of an executable file, as in "command/./ask.sh" or "command/python ask.py".'
        )
    return [program, *words[1:]]


def provider_of(name: str) -> Provider:
    prefix, _, model_id = name.partition("/")
    if not model_id and prefix != "manual":
        raise InputError(
            f"Name the model {name!r} as PROVIDER/NAME, with one of {', '.join(PROVIDERS)}."
        )
    if prefix not in PROVIDERS:
        raise InputError(f"Unknown provider {prefix!r} in {name}; {suggestion(prefix, PROVIDERS)}")
    return PROVIDERS[prefix]


def endpoint_for(settings: ModelSettings) -> Endpoint:
    """A key goes only to its provider's hosts, or to a URL for which the user named it."""
    provider = provider_of(settings.name)
    if settings.name.partition("/")[0] in ("command", "manual"):
        if settings.name.startswith("command/"):
            command_of(settings.name)
        return Endpoint(settings, provider, None, None, None, bool(settings.small))
    own_url = os.environ.get(provider.url_env or "") or provider.base_url
    url = settings.base_url or own_url
    if url is None and provider.hosted:
        raise InputError(
            f"{settings.name} needs --base-url https://RESOURCE.openai.azure.com/openai/v1/."
        )
    key_env = settings.api_key_env
    if url is not None:
        scheme, host, _ = origin = _origin(url)
        own = origin in [_origin(known) for known in (own_url, provider.base_url) if known]
        if own or (scheme == "https" and host.endswith(provider.domains)):
            key_env = key_env or provider.key_env
    key = _key(key_env, settings.name) if key_env else None
    endpoint = Endpoint(settings, provider, url, key, key_env, _is_small(settings, provider))
    wanted, context = settings.max_tokens, endpoint.context_tokens
    if wanted and context and wanted >= context and not provider.slides:
        raise InputError(
            f"{settings.name}: max_tokens = {wanted} leaves no room for a prompt in "
            f"context_tokens = {context}. Raise that too, here and on the server."
        )
    return endpoint


def _origin(url: str) -> tuple[str, str, int]:
    try:
        parts = urlsplit(url)
        port = parts.port or (443 if parts.scheme == "https" else 80)
    except ValueError:
        raise InputError("The base URL has a host or a port that is not valid.") from None
    if "@" in url or parts.query:
        raise InputError(
            "A base URL is stored with the run, so it must hold no secret. Use --api-key-env."
        )
    if parts.scheme not in ("http", "https") or not parts.hostname or not url.isprintable():
        raise InputError(f"The base URL {url!r} must start with http:// or https:// and a host.")
    return parts.scheme, parts.hostname, port


def _key(variable: str, model: str) -> str:
    key = os.environ.get(variable, "").strip() if variable.isidentifier() else ""
    if not key and not re.fullmatch(r"[A-Z_][A-Z0-9_]*|[a-z_]+", variable):
        # Not echoed, since it may be the key itself.
        raise InputError("--api-key-env takes the name of an environment variable that is set.")
    if not key:
        raise InputError(
            f"{model} needs an API key. Put it in the environment variable {variable}."
        )
    if not (key.isascii() and key.isprintable()):
        raise InputError(f"{variable} holds characters that no key has. Set it again.")
    return key


def _is_small(settings: ModelSettings, provider: Provider) -> bool:
    if settings.small is not None or provider.hosted:
        return bool(settings.small)
    sizes = re.findall(r"(\d+(?:\.\d+)?)([bm])(?![a-z])", settings.name.lower())
    billions = [float(number) / (1 if unit == "b" else 1000) for number, unit in sizes]
    return max(billions) < _SMALL_BELOW_BILLIONS if billions else provider.small
