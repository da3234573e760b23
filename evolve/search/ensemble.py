"""The run's models: which to ask next, what that may cost, and the calls in flight."""

import asyncio
import contextlib
import logging
import math
import random
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path

from evolve.config.sections import Budget, LlmSettings
from evolve.llm.advice import advice_on_reply
from evolve.llm.client import Model, ModelError
from evolve.llm.faults import Fault
from evolve.llm.prompt import Completion, Prompt, count_tokens
from evolve.llm.providers import Endpoint
from evolve.llm.transports import transport_for
from evolve.store.records import Progress, Usage

log = logging.getLogger(__name__)

_EXPLORATION = 0.1
"""The share of calls that go to any model, whatever its record."""
_FEWEST_TOKENS = 256


@dataclass
class _Standing:
    """What a model has shown so far."""

    longest_reply: int = 0
    dearest_call: float | None = None
    slowest_call: float = 0.0
    empty_replies: int = 0


@dataclass(frozen=True)
class Call:
    model: Model
    future: Future[Completion | Fault] = field(repr=False)
    reserved: float
    """The most that it may cost."""


class Ensemble:
    def __init__(
        self, endpoints: Sequence[Endpoint], settings: LlmSettings, exchange: Path
    ) -> None:
        """`exchange` is the folder for a person's prompts and replies."""
        self.models = [
            Model(endpoint, transport_for(endpoint, settings.timeout, exchange), settings.outage)
            for endpoint in endpoints
        ]
        self.calls: list[Call] = []
        self.broke = False
        """Whether the budget cannot pay for another call."""
        self.closing = False
        """Set to let calls in flight finish, but not be retried."""
        self.failure: str | None = None
        """Why the last model was given up."""
        self._all = list(self.models)
        self._settings = settings
        self._standings = {model.name: _Standing() for model in self.models}
        self._rng = random.Random()
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def recall(self, extremes: Mapping[str, tuple[int, float | None, float]]) -> None:
        """Take in each model's longest, dearest and slowest stored call."""
        self._standings |= {name: _Standing(*record) for name, record in extremes.items()}
        for model in self.models:
            if (longest := self._standings[model.name].longest_reply) > model.max_tokens:
                model.expect_replies_of(longest)

    @property
    def slowest(self) -> float:
        """Of the calls to models that are in flight."""
        return max((self._standings[c.model.name].slowest_call for c in self.calls), default=0.0)

    def choose(self, progress: Progress) -> Model | None:
        """Thompson sampling on improvements per call, among the models that are not resting."""
        ready = [model for model in self.models if self._available(model)]
        if len(ready) < 2 or self._rng.random() < _EXPLORATION:
            return self._rng.choice(ready) if ready else None

        def promise(model: Model) -> float:
            usage = progress.models.get(model.name, Usage())
            return self._rng.gammavariate(1 + usage.improvements, 1 / (1 + usage.calls))

        return max(ready, key=promise)

    def _available(self, model: Model) -> bool:
        """A failing model gets one call at a time, and none while it rests."""
        busy = sum(call.model is model for call in self.calls)
        return time.monotonic() >= model.rested_at and busy < (
            1 if model.last_fault else model.width
        )

    def allowance(
        self, model: Model, prompt: Prompt, progress: Progress
    ) -> tuple[int, float] | None:
        """A call's limit on tokens and the most that it may cost, if the budget covers that."""
        tokens, standing = model.max_tokens, self._standings[model.name]
        if progress.limits.max_cost is None:
            return tokens, 0.0
        # A model's first call goes alone, since its cost may belie the estimate.
        if standing.dearest_call is None and any(call.model is model for call in self.calls):
            return None
        left = progress.limits.max_cost - progress.cost - progress.unsettled_cost
        reading = model.price(count_tokens(model.messages(prompt)), 0)
        if reading is None:
            # Only the provider knows the price.
            cost = 2 * (standing.dearest_call or 0.0)
        else:
            per_token = model.price(0, 1) or 0.0
            if not self.calls and per_token and reading + tokens * per_token > left:
                least = min(tokens, max(_FEWEST_TOKENS, standing.longest_reply))
                tokens = max(least, math.floor((left - reading) / per_token) - 1)
            cost = max(reading + tokens * per_token, standing.dearest_call or 0.0)
        if cost <= left and left > 0:
            return tokens, cost
        self.broke = not self.calls
        return None

    def launch(self, model: Model, prompt: Prompt, tokens: int, reserved: float) -> Call:
        def withdraw() -> bool:
            # Under a cap on cost each attempt needs an allowance of its own.
            healthy = any(other.last_fault is None for other in self.models)
            return self.closing or healthy or reserved > 0

        future = asyncio.run_coroutine_threadsafe(model.ask(prompt, tokens, withdraw), self._loop)
        self.calls.append(Call(model, future, reserved))
        return self.calls[-1]

    def settle(self, call: Call, limits: Budget) -> Completion | Fault | None:
        """Take a finished call out of flight. Gives nothing if it was its model's last."""
        self.calls.remove(call)
        try:
            outcome = call.future.result()
        except ModelError as error:
            self._retire(call.model, str(error))
            return None
        if isinstance(outcome, Completion):
            standing = self._standings[outcome.model]
            standing.longest_reply = max(standing.longest_reply, outcome.output_tokens)
            standing.slowest_call = max(standing.slowest_call, outcome.seconds)
            if outcome.cost is not None:
                standing.dearest_call = max(standing.dearest_call or 0.0, outcome.cost)
            if limits.max_cost:
                self._require_costs(call.model, limits)
        return outcome

    def _require_costs(self, model: Model, limits: Budget) -> None:
        """A cap on cost must be able to end the run."""
        if self._standings[model.name].dearest_call is None:
            self._retire(model, f"{model.name} reports no cost. Set its prices for --max-cost.")
        free = all(self._standings[each.name].dearest_call == 0 for each in self.models)
        if self.models and free and limits == Budget(max_cost=limits.max_cost):
            self.failure = "Calls cost nothing, so --max-cost is never reached. Add --calls."

    def note_reply(self, completion: Completion, readable: bool) -> None:
        """Give a model up if it keeps writing nothing that can be read."""
        model = next((model for model in self.models if model.name == completion.model), None)
        if model is None:
            return
        standing = self._standings[model.name]
        standing.empty_replies = 0 if readable else standing.empty_replies + 1
        if standing.empty_replies >= self._settings.max_empty_replies:
            cause = f"{standing.empty_replies} replies in a row held no usable formula or program"
            self._retire(
                model, f"{model.name}: {cause}.\n{advice_on_reply(completion.finish_reason)}"
            )

    def _retire(self, model: Model, reason: str) -> None:
        if model in self.models:
            self.models.remove(model)
            if not self.models:
                self.failure = reason
            else:
                log.warning("%s\nGoing on without it.", reason)

    def close(self) -> None:
        async def wind_up() -> None:
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)
            for model in self._all:
                await model.close()

        with contextlib.suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(wind_up(), self._loop).result(0.5)
        self._loop.call_soon_threadsafe(self._loop.stop)
