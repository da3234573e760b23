"""One request to one server, under a total deadline and a cap on the response's size."""

import asyncio
import contextlib
import re
from typing import Any
from urllib.parse import urlsplit

import httpx2
import openai

from evolve.llm.faults import Fault
from evolve.llm.prompt import Envelope
from evolve.llm.providers import Endpoint
from evolve.llm.responses import MAX_REPLY_BYTES, Answer, interpret, model_names
from evolve_evaluator.errors import InputError

_CONNECT_SECONDS = 5.0
_PLAIN_HEADERS = frozenset(
    (
        "host",
        "accept",
        "accept-encoding",
        "connection",
        "content-length",
        "content-type",
        "user-agent",
    )
)


class HttpTransport:
    def __init__(self, endpoint: Endpoint, timeout: float) -> None:
        self._endpoint, self._timeout = endpoint, timeout
        loopback = urlsplit(endpoint.url or "").hostname in ("localhost", "127.0.0.1", "::1")
        try:
            http_client = httpx2.AsyncClient(
                event_hooks={"request": [self._confine_headers]},
                limits=httpx2.Limits(max_connections=None, max_keepalive_connections=None),
                trust_env=not loopback,
            )
        except (ImportError, ValueError) as error:
            raise InputError(f"The proxy set in the environment cannot be used: {error}") from None
        except OSError as error:
            raise InputError(
                f"The certificates named by SSL_CERT_FILE or SSL_CERT_DIR cannot be read: {error}"
            ) from None
        self._client = openai.AsyncOpenAI(
            base_url=endpoint.url,
            api_key=endpoint.key or "none",
            max_retries=0,
            timeout=httpx2.Timeout(None, connect=_CONNECT_SECONDS),
            http_client=http_client,
        )

    async def send(self, envelope: Envelope) -> Answer:
        try:
            # The package's own timeout is for each read, which a trickle never trips.
            async with asyncio.timeout(self._timeout):
                return interpret(*await self._exchange(envelope.path, envelope.body))
        except TimeoutError:
            detail = f"no whole reply in {self._timeout:g} s (llm.timeout)"
            raise Fault("passing", detail, lost=True) from None
        except (openai.APIConnectionError, httpx2.HTTPError, OSError) as error:
            cause = error.__cause__ if isinstance(error, openai.APIConnectionError) else error
            raise self._fault(cause) from None

    def _fault(self, cause: BaseException | None) -> Fault:
        failure = f"cannot connect to {self._endpoint.url} ({str(cause) or 'no answer'})"
        if isinstance(cause, httpx2.ProxyError):
            return Fault("proxy" if "407" in str(cause) else "unreachable", failure)
        # Certificates are read at the first connection, so a missing file shows only then.
        unread = isinstance(cause, FileNotFoundError | IsADirectoryError | PermissionError)
        if unread or re.search("certificate|X509", str(cause), re.I):
            return Fault("proxy", failure)
        if isinstance(cause, httpx2.ConnectError | httpx2.ConnectTimeout):
            return Fault("unreachable", failure)
        return Fault("passing", f"the connection was lost ({type(cause).__name__})", lost=True)

    async def offered_models(self) -> list[str]:
        with contextlib.suppress(TimeoutError, openai.OpenAIError, httpx2.HTTPError):
            async with asyncio.timeout(_CONNECT_SECONDS):
                response = await self._client.get("/models", cast_to=httpx2.Response)
                return model_names(response.content)
        return []

    async def _exchange(self, path: str, body: dict[str, Any]) -> tuple[int, httpx2.Headers, bytes]:
        try:
            # The raw response, since the package's typed one hides what a server really sent.
            response = await self._client.post(
                path,
                cast_to=httpx2.Response,
                body=body,
                stream=True,
                stream_cls=openai.AsyncStream[Any],
            )
        except openai.APIStatusError as error:
            return error.status_code, error.response.headers, error.response.content
        assert isinstance(response, httpx2.Response)
        content = bytearray()
        try:
            async for chunk in response.aiter_bytes():
                content += chunk
                if len(content) > MAX_REPLY_BYTES:
                    break
        finally:
            await response.aclose()
        return response.status_code, response.headers, bytes(content)

    async def _confine_headers(self, request: httpx2.Request) -> None:
        """The package adds headers from OPENAI_* variables. They go only where that key does."""
        if self._endpoint.key_env != "OPENAI_API_KEY":
            for name in set(request.headers) - _PLAIN_HEADERS:
                del request.headers[name]
            if self._endpoint.key:
                request.headers["Authorization"] = f"Bearer {self._endpoint.key}"

    async def close(self) -> None:
        await self._client.close()
