"""A model is reached in one of three ways: over HTTP, through a command, or through a person."""

from pathlib import Path
from typing import Protocol

from evolve.llm.command import CommandTransport
from evolve.llm.manual import ManualTransport
from evolve.llm.prompt import Envelope
from evolve.llm.providers import Endpoint, command_of
from evolve.llm.responses import Answer


class Transport(Protocol):
    """A Transport carries one request to a model, and brings its answer back."""

    async def send(self, envelope: Envelope) -> Answer:
        """Send a request once, and return its answer or raise a `Fault`."""

    async def offered_models(self) -> list[str]:
        """Return the names of the models on offer, or no names if they cannot be listed."""

    async def close(self) -> None:
        """Release any connections."""


def transport_for(endpoint: Endpoint, timeout: float, exchange: Path) -> Transport:
    """Return the transport that reaches an endpoint.

    `exchange` is the folder for the prompts and replies that a person carries.
    """
    if endpoint.prefix == "manual":
        return ManualTransport(exchange)
    if endpoint.prefix == "command":
        return CommandTransport(command_of(endpoint.settings.name), timeout)
    # This import is late, since `openai` takes a second to load.
    from evolve.llm.http import HttpTransport

    return HttpTransport(endpoint, timeout)
