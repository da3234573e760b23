"""This module lists the providers, and turns a model's settings into an endpoint."""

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
    """A Provider says where one kind of server is, and how its API differs from the others."""

    base_url: str | None
    key_env: str | None = None
    """This environment variable holds the provider's API key."""
    url_env: str | None = None
    """With this variable the user may point the provider, and its key, at another URL."""
    domains: tuple[str, ...] = ()
    """Hosts under these domains also belong to the provider."""
    limit_field: str = "max_tokens"
    """This field of a request limits the tokens of the reply."""
    grammar_field: tuple[str, ...] = ()
    """This path of keys leads to the place for a GBNF grammar in a request."""
    context_tokens: int | None = None
    sliding_context: bool = False
    """This is true if a reply may run past the end of the context, whose start is then dropped."""
    thinking_field: bool = False
    """This is true if the API wants a budget under `thinking`, and ignores `reasoning_effort`."""
    max_temperature: float | None = None
    top_p_with_temperature: bool = True
    """This is false if a request may not hold both `top_p` and `temperature`."""
    reports_cost: bool = False
    """This is true if a response says what the call cost."""
    small: bool = False
    """This says whether a model counts as small when its name does not give its size."""
    extra: dict[str, Any] = field(default_factory=dict)
    """These fields are added to every request."""

    @property
    def hosted(self) -> bool:
        """Return whether the provider is a hosted service, which needs an API key."""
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
    # Ollama silently cuts a prompt that is longer than its context.
    "ollama": Provider("http://localhost:11434/v1", context_tokens=4096, sliding_context=True),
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
_SMALL_REPLY_TOKENS = 256
_LOCAL_REPLY_TOKENS = 16_000
_HOSTED_REPLY_TOKENS = 32_000
"""OpenAI advises leaving 25,000 tokens for thinking."""
_THINKING_TOKENS = {"minimal": 1024, "low": 4096, "medium": 10_000, "high": 20_000}


@dataclass(frozen=True)
class Endpoint:
    """An Endpoint holds all that it takes to call one model: its URL, its key and its limits."""

    settings: ModelSettings
    provider: Provider
    url: str | None
    """This is None for `command/` and `manual`, and for an `hf/` model until its server runs."""
    key: str | None = field(repr=False)
    key_env: str | None
    small: bool

    @property
    def prefix(self) -> str:
        """Return the PROVIDER of the model's PROVIDER/NAME."""
        return self.settings.name.partition("/")[0]

    @property
    def model_id(self) -> str:
        """Return the NAME of the model's PROVIDER/NAME, by which its server knows it."""
        return self.settings.name.partition("/")[2]

    @property
    def context_tokens(self) -> int | None:
        """Return the size of the model's context, or None if it is unknown."""
        return self.settings.context_tokens or self.provider.context_tokens

    @property
    def max_tokens(self) -> int:
        """Return the limit on the tokens of a reply with which a run starts."""
        if self.small:
            usual = _SMALL_REPLY_TOKENS
        elif self.provider.hosted:
            usual = _HOSTED_REPLY_TOKENS
        else:
            usual = _LOCAL_REPLY_TOKENS
        return self.settings.max_tokens or min(usual, self.context_tokens or usual)

    @property
    def prompt_tokens(self) -> int | None:
        """Return the most tokens that a prompt may take, or None if the context is unknown."""
        if not (context := self.context_tokens):
            return None
        wanted = self.settings.max_tokens
        if wanted and wanted < context:
            return context - wanted
        return context - min(self.max_tokens, context // 4)

    def body(self, max_tokens: int, grammar: str | None) -> dict[str, Any]:
        """Return all fields of a request except the prompt, leaving out those that are not set."""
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
            fields |= _thinking_fields(effort, max_tokens)
        if grammar and self.small and provider.grammar_field:
            outer, *inner = provider.grammar_field
            fields[outer] = {inner[0]: grammar} if inner else grammar
        fields |= provider.extra | settings.extra
        return {name: value for name, value in fields.items() if value is not None}


def _thinking_fields(effort: str, max_tokens: int) -> dict[str, Any]:
    """Return Anthropic's fields for a reasoning effort.

    They unset the sampling settings, which Anthropic does not take beside a thinking budget.
    """
    budget = min(_THINKING_TOKENS.get(effort, max_tokens), max_tokens * 3 // 4)
    if effort == "none" or budget < min(_THINKING_TOKENS.values()):
        return {}
    thinking = {"type": "enabled", "budget_tokens": budget}
    return {"thinking": thinking, "temperature": None, "top_p": None}


def command_of(name: str) -> list[str]:
    """Split `command/PROGRAM ARGS` into words as a shell would, and locate the program."""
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
    """Return the provider that a model's PROVIDER/NAME names."""
    prefix, _, model_id = name.partition("/")
    if not model_id and prefix != "manual":
        raise InputError(
            f"Name the model {name!r} as PROVIDER/NAME, with one of {', '.join(PROVIDERS)}."
        )
    if prefix not in PROVIDERS:
        raise InputError(f"Unknown provider {prefix!r} in {name}; {suggestion(prefix, PROVIDERS)}")
    return PROVIDERS[prefix]


def endpoint_for(settings: ModelSettings) -> Endpoint:
    """Check a model's settings, and resolve them into an endpoint.

    A key goes only to its provider's hosts, or to a URL for which the user named it.
    """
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
    key = _read_key(key_env, settings.name) if key_env else None
    endpoint = Endpoint(settings, provider, url, key, key_env, _is_small(settings, provider))
    wanted, context = settings.max_tokens, endpoint.context_tokens
    if wanted and context and wanted >= context and not provider.sliding_context:
        raise InputError(
            f"{settings.name}: max_tokens = {wanted} leaves no room for a prompt in "
            f"context_tokens = {context}. Raise that too, here and on the server."
        )
    return endpoint


def _origin(url: str) -> tuple[str, str, int]:
    """Check a base URL, and return its scheme, host and port."""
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


def _read_key(variable: str, model: str) -> str:
    """Read and check the API key in an environment variable."""
    key = os.environ.get(variable, "").strip() if variable.isidentifier() else ""
    if not key and not re.fullmatch(r"[A-Z_][A-Z0-9_]*|[a-z_]+", variable):
        # The value is not echoed, since it may be the key itself.
        raise InputError("--api-key-env takes the name of an environment variable that is set.")
    if not key:
        raise InputError(
            f"{model} needs an API key. Put it in the environment variable {variable}."
        )
    if not (key.isascii() and key.isprintable()):
        raise InputError(f"{variable} holds characters that no key has. Set it again.")
    return key


def _is_small(settings: ModelSettings, provider: Provider) -> bool:
    """Return whether a model is small, by its setting or else by a size in its name, like 3b.

    A hosted model is small only if its setting says so.
    """
    if settings.small is not None or provider.hosted:
        return bool(settings.small)
    sizes = re.findall(r"(\d+(?:\.\d+)?)([bm])(?![a-z])", settings.name.lower())
    billions = [float(number) / (1 if unit == "b" else 1000) for number, unit in sizes]
    return max(billions) < _SMALL_BELOW_BILLIONS if billions else provider.small
