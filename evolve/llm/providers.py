"""The providers, and how a model's settings become an endpoint: a URL, a key and a request body."""

import math
import os
import re
from dataclasses import dataclass, field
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
    ),
    "gemini": Provider(
        "https://generativelanguage.googleapis.com/v1beta/openai/", "GEMINI_API_KEY"
    ),
    "openrouter": Provider("https://openrouter.ai/api/v1", "OPENROUTER_API_KEY", reports_cost=True),
    "deepseek": Provider("https://api.deepseek.com", "DEEPSEEK_API_KEY"),
    # Ollama cuts a longer prompt without a word.
    "ollama": Provider("http://localhost:11434/v1", context_tokens=4096),
    "vllm": Provider(
        "http://localhost:8000/v1", grammar_field=("structured_outputs", "grammar"), small=True
    ),
    "llamacpp": Provider("http://localhost:8080/v1", grammar_field=("grammar",), small=True),
    "lmstudio": Provider("http://localhost:1234/v1"),
    # Without this field, `transformers serve` gives the same reply every time.
    "hf": Provider(None, small=True, extra={"generation_config": '{"do_sample": true}'}),
}

_SMALL_BELOW_BILLIONS = 7


@dataclass(frozen=True)
class Endpoint:
    settings: ModelSettings
    provider: Provider
    url: str | None
    """Absent for an `hf/` model until its server runs."""
    key: str | None = field(repr=False)
    key_env: str | None
    small: bool

    @property
    def model_id(self) -> str:
        return self.settings.name.partition("/")[2]

    @property
    def context_tokens(self) -> int | None:
        return self.settings.context_tokens or self.provider.context_tokens

    @property
    def max_tokens(self) -> int:
        usual = 256 if self.small else 8192 if self.provider.hosted else 4096
        return self.settings.max_tokens or min(usual, (self.context_tokens or 10**9) // 4)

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
        if grammar and self.small and provider.grammar_field:
            outer, *inner = provider.grammar_field
            fields[outer] = {inner[0]: grammar} if inner else grammar
        fields |= provider.extra | settings.extra
        return {name: value for name, value in fields.items() if value is not None}


def provider_of(name: str) -> Provider:
    prefix, _, model_id = name.partition("/")
    if not model_id:
        raise InputError(
            f"Name the model {name!r} as PROVIDER/NAME, with one of {', '.join(PROVIDERS)}."
        )
    if prefix not in PROVIDERS:
        raise InputError(f"Unknown provider {prefix!r} in {name}; {suggestion(prefix, PROVIDERS)}")
    return PROVIDERS[prefix]


def endpoint_for(settings: ModelSettings) -> Endpoint:
    """A key goes only to its provider's hosts, or to a URL for which the user named it."""
    provider = provider_of(settings.name)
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
    if endpoint.max_tokens >= (endpoint.context_tokens or math.inf):
        raise InputError(
            f"{settings.name}: max_tokens = {endpoint.max_tokens} leaves no room for a prompt in "
            f"context_tokens = {endpoint.context_tokens}. Raise that too, here and on the server."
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
