"""The ensemble holds a run's models and their calls in flight, and knows what a call may cost."""

import asyncio
import contextlib
import logging
import math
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
from evolve.store.database import CallExtremes
from evolve.store.records import Progress

log = logging.getLogger(__name__)

_FEWEST_TOKENS = 256
"""A last call may get a lower limit on tokens to fit the budget, but not lower than this."""
_CLOSING_SECONDS = 0.5


@dataclass
class _CallHistory:
    """A _CallHistory sums up one model's calls so far, such as its longest reply and top cost."""

    longest_reply: int = 0
    dearest_call: float | None = None
    slowest_call: float = 0.0
    empty_replies: int = 0
    """This many of its latest replies in a row held nothing that could be read."""


@dataclass(frozen=True)
class Call:
    """A Call is a request that is on its way to a model, or whose answer is not yet taken."""

    model: Model
    future: Future[Completion | Fault] = field(repr=False)
    reserved: float
    """The call may cost up to this much."""


class Ensemble:
    """An Ensemble sends calls to a run's models, keeps them in budget, and drops failing models."""

    def __init__(
        self, endpoints: Sequence[Endpoint], settings: LlmSettings, exchange: Path
    ) -> None:
        """Connect to the models, and start the thread on which their calls run.

        `exchange` is the folder for the prompts and replies of `--model manual`.
        """
        self.models = [
            Model(endpoint, transport_for(endpoint, settings.timeout, exchange), settings.outage)
            for endpoint in endpoints
        ]
        self.calls: list[Call] = []
        self.out_of_money = False
        """This is set once what is left of the budget cannot pay for another call."""
        self.closing = False
        """Set this to let calls in flight finish, but not be retried."""
        self.failure: str | None = None
        """Once no model can be used, this says why."""
        self._all = list(self.models)
        self._settings = settings
        self._histories = {model.name: _CallHistory() for model in self.models}
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def recall(self, extremes: Mapping[str, CallExtremes]) -> None:
        """Restore what a resumed run knows of each model's longest, costliest and slowest call."""
        self._histories |= {name: _CallHistory(*figures) for name, figures in extremes.items()}
        for model in self.models:
            if (longest := self._histories[model.name].longest_reply) > model.max_tokens:
                model.expect_replies_of(longest)

    @property
    def slowest(self) -> float:
        """Return the seconds of the slowest call so far, among the models with a call in flight."""
        return max((self._histories[c.model.name].slowest_call for c in self.calls), default=0.0)

    def ready(self) -> dict[str, Model]:
        """Return the models that can take another call now, by name."""
        return {model.name: model for model in self.models if self._available(model)}

    def _available(self, model: Model) -> bool:
        """Return whether a model can take another call now.

        A model whose last call failed must wait until its retry time, and then gets only one call
        at a time until it answers.
        """
        busy = len([call for call in self.calls if call.model is model])
        most = 1 if model.last_fault else model.max_in_flight
        return time.monotonic() >= model.retry_at and busy < most

    def allowance(
        self, model: Model, prompt: Prompt, progress: Progress
    ) -> tuple[int, float] | None:
        """Return a call's token limit and the money to reserve, or None to hold the call back.

        Without a cap on cost, nothing is reserved. With one, a call is held back if it may cost
        more than is left, or while the model's first call is still out. `out_of_money` is set if
        the money is short and no other call is out.
        """
        tokens, history = model.max_tokens, self._histories[model.name]
        if progress.limits.max_cost is None:
            return tokens, 0.0
        # A model's first call goes alone, since its cost may belie the estimate.
        if history.dearest_call is None and any(call.model is model for call in self.calls):
            return None
        left = progress.limits.max_cost - progress.cost - progress.unsettled_cost
        prompt_cost = model.price(count_tokens(model.messages(prompt)), 0)
        if prompt_cost is None:
            # Only the provider knows the price.
            cost = 2 * (history.dearest_call or 0.0)
        else:
            per_token = model.price(0, 1) or 0.0
            if not self.calls and per_token and prompt_cost + tokens * per_token > left:
                least = min(tokens, max(_FEWEST_TOKENS, history.longest_reply))
                tokens = max(least, math.floor((left - prompt_cost) / per_token) - 1)
            cost = max(prompt_cost + tokens * per_token, history.dearest_call or 0.0)
        if cost <= left and left > 0:
            return tokens, cost
        self.out_of_money = not self.calls
        return None

    def launch(self, model: Model, prompt: Prompt, tokens: int, reserved: float) -> Call:
        """Send a prompt to a model, with that limit on tokens and that much money set aside."""

        def withdraw() -> bool:
            # Under a cap on cost each attempt needs an allowance of its own.
            healthy = any(other.last_fault is None for other in self.models)
            return self.closing or healthy or reserved > 0

        future = asyncio.run_coroutine_threadsafe(model.ask(prompt, tokens, withdraw), self._loop)
        self.calls.append(Call(model, future, reserved))
        return self.calls[-1]

    def settle(self, call: Call, limits: Budget) -> Completion | Fault | None:
        """Remove a finished call from those in flight, and return its completion or its fault.

        Return None if the call failed so badly that its model was dropped from the run.
        """
        self.calls.remove(call)
        try:
            outcome = call.future.result()
        except ModelError as error:
            self._retire(call.model, str(error))
            return None
        if isinstance(outcome, Completion):
            history = self._histories[outcome.model]
            history.longest_reply = max(history.longest_reply, outcome.output_tokens)
            history.slowest_call = max(history.slowest_call, outcome.seconds)
            if outcome.cost is not None:
                history.dearest_call = max(history.dearest_call or 0.0, outcome.cost)
            if limits.max_cost:
                self._require_costs(call.model, limits)
        return outcome

    def _require_costs(self, model: Model, limits: Budget) -> None:
        """Make sure that a cap on cost can end the run: calls must have a known cost above zero."""
        if self._histories[model.name].dearest_call is None:
            self._retire(model, f"{model.name} reports no cost. Set its prices for --max-cost.")
        free = all(self._histories[each.name].dearest_call == 0 for each in self.models)
        if self.models and free and limits == Budget(max_cost=limits.max_cost):
            self.failure = "Calls cost nothing, so --max-cost is never reached. Add --calls."

    def note_reply(self, completion: Completion, readable: bool) -> None:
        """Note whether a reply was readable, and drop a model after too many in a row are not."""
        model = next((model for model in self.models if model.name == completion.model), None)
        if model is None:
            return
        history = self._histories[model.name]
        history.empty_replies = 0 if readable else history.empty_replies + 1
        if history.empty_replies >= self._settings.max_empty_replies:
            cause = f"{history.empty_replies} replies in a row held no usable formula or program"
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
        """Cancel all calls in flight, and close the connections."""

        async def wind_up() -> None:
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)
            for model in self._all:
                await model.close()

        with contextlib.suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(wind_up(), self._loop).result(_CLOSING_SECONDS)
        self._loop.call_soon_threadsafe(self._loop.stop)
