"""This module sends HTTP requests to a server, under a total deadline and a cap on size."""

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
from evolve.llm.responses import MAX_REPLY_BYTES, Answer, model_names, read_response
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
    """An HttpTransport reaches a model on a server that speaks OpenAI's protocol."""

    def __init__(self, endpoint: Endpoint, timeout: float) -> None:
        self._endpoint = endpoint
        self._timeout = timeout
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
        """Post a request, and return its answer or raise a `Fault`."""
        try:
            # The timeout of `openai` is for each read, so a trickle of bytes never trips it.
            async with asyncio.timeout(self._timeout):
                return read_response(*await self._post(envelope.path, envelope.body))
        except TimeoutError:
            detail = f"no whole reply in {self._timeout:g} s (llm.timeout)"
            raise Fault("passing", detail, may_be_billed=True) from None
        except (openai.APIConnectionError, httpx2.HTTPError, OSError) as error:
            cause = error.__cause__ if isinstance(error, openai.APIConnectionError) else error
            raise self._connection_fault(cause) from None

    def _connection_fault(self, cause: BaseException | None) -> Fault:
        """Return the fault that a failed or broken connection stands for."""
        failure = f"cannot connect to {self._endpoint.url} ({str(cause) or 'no answer'})"
        if isinstance(cause, httpx2.ProxyError):
            return Fault("proxy" if "407" in str(cause) else "unreachable", failure)
        # Certificates are read at the first connection, so a missing file shows only then.
        unread = isinstance(cause, FileNotFoundError | IsADirectoryError | PermissionError)
        if unread or re.search("certificate|X509", str(cause), re.I):
            return Fault("proxy", failure)
        if isinstance(cause, httpx2.ConnectError | httpx2.ConnectTimeout):
            return Fault("unreachable", failure)
        return Fault(
            "passing", f"the connection was lost ({type(cause).__name__})", may_be_billed=True
        )

    async def offered_models(self) -> list[str]:
        """Return the names of the server's models, or no names if it does not list them."""
        with contextlib.suppress(TimeoutError, openai.OpenAIError, httpx2.HTTPError):
            async with asyncio.timeout(_CONNECT_SECONDS):
                response = await self._client.get("/models", cast_to=httpx2.Response)
                return model_names(response.content)
        return []

    async def _post(self, path: str, body: dict[str, Any]) -> tuple[int, httpx2.Headers, bytes]:
        """Post a request, and return the status, the headers and the body up to the size cap."""
        try:
            # Ask for the raw response, since the typed one hides what a server really sent.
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
        """Keep the headers of the user's OpenAI account from reaching another provider.

        The `openai` library adds headers from the OPENAI_* environment variables. Unless the
        endpoint's key is OPENAI_API_KEY, only the standard headers and its own key are sent.
        """
        if self._endpoint.key_env != "OPENAI_API_KEY":
            for name in set(request.headers) - _PLAIN_HEADERS:
                del request.headers[name]
            if self._endpoint.key:
                request.headers["Authorization"] = f"Bearer {self._endpoint.key}"

    async def close(self) -> None:
        """Close the connections to the server."""
        await self._client.close()
