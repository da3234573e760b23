"""The three ways to reach a model: over HTTP, through a command, or through a person."""

from pathlib import Path
from typing import Protocol

from evolve.llm.command import CommandTransport
from evolve.llm.manual import ManualTransport
from evolve.llm.prompt import Envelope
from evolve.llm.providers import Endpoint, command_of
from evolve.llm.responses import Answer


class Transport(Protocol):
    async def send(self, envelope: Envelope) -> Answer:
        """The answer, or a `Fault`."""

    async def offered_models(self) -> list[str]:
        """None, if it cannot tell."""

    async def close(self) -> None: ...


def transport_for(endpoint: Endpoint, timeout: float, exchange: Path) -> Transport:
    """`exchange` is the folder for a person's prompts and replies."""
    if endpoint.prefix == "manual":
        return ManualTransport(exchange)
    if endpoint.prefix == "command":
        return CommandTransport(command_of(endpoint.settings.name), timeout)
    # Late, since `openai` takes a second to import.
    from evolve.llm.http import HttpTransport

    return HttpTransport(endpoint, timeout)
