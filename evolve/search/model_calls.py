"""The models' side of the loop keeps calls in flight, saves each reply, and has it judged."""

import logging
import math
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from evolve.config.sections import LlmSettings
from evolve.errors import RunError
from evolve.llm.advice import advice_on_reply
from evolve.llm.faults import Fault
from evolve.llm.prompt import Completion, Prompt, fixed_prompt
from evolve.search import budget
from evolve.search.events import Events
from evolve.search.kind import Kind, Reply, SelectionContext
from evolve.search.outcomes import BatchResult
from evolve.search.referee import Held, Referee
from evolve.search.requests import RequestQueue
from evolve.search.state import SearchState
from evolve.store.database import VERDICT_TASK
from evolve.store.records import Exchange, OpenRequest
from evolve.workers.pool import Pool

if TYPE_CHECKING:
    from evolve.llm.client import Model
    from evolve.search.ensemble import Call, Ensemble

log = logging.getLogger(__name__)

_DEFAULT_CONCURRENCY = 4
_FEWEST_ROUNDS = 4
"""A small budget of calls is spent in this many rounds, or no request would carry feedback."""
_GRACE_SECONDS = 10.0
"""When the budget has ended, calls and replies that were paid for get at least this long."""
_TIMED_ARRIVALS = 8
_FAIR_TRIAL = 10
"""Fewer replies than this may all lack a candidate by bad luck."""


@dataclass(frozen=True)
class Models:
    """Models are the language models of one run, with the settings for calling them."""

    names: Sequence[str]
    settings: LlmSettings
    ensemble: "Ensemble | None"
    """There is none without a model, or if the budget leaves only saved replies to judge."""


class ModelCalls:
    """ModelCalls sends the policy's requests, saves each reply, and has the workers judge it."""

    def __init__(
        self,
        state: SearchState,
        kind: Kind,
        pool: Pool,
        events: Events,
        models: Models,
        polish: int,
    ) -> None:
        """Set up the calls, and queue any stored replies that were never judged.

        `polish` is the most mutations that may be tried on the candidates of one reply.
        """
        self.state = state
        self.kind = kind
        self.pool = pool
        self.ensemble = models.ensemble
        self.judging = 0
        """This many replies are with the workers."""
        self.active_at = time.monotonic()
        """At this time a reply last came, or was judged."""
        self._events = events
        self._models = models
        self._polish = polish
        self._waiting = deque(state.store.unjudged_exchanges().items())
        # A small model's prompt has no room for an explanation.
        explain = bool(self.ensemble and not all(m.endpoint.small for m in self.ensemble.models))
        self._requests = RequestQueue(kind, pool, events, explain)
        self._sent: dict[Call, OpenRequest] = {}
        self._verdict_prompt = kind.verdict_prompter()
        self._referee = Referee(state)
        extremes = state.store.call_extremes()
        self._call_price = max((each.cost or 0.0 for each in extremes.values()), default=0.0)
        """This is the most that one call has cost, or has had set aside."""
        self._arrivals: deque[float] = deque(maxlen=_TIMED_ARRIVALS)
        self._only_judging = budget.used_up(state.progress)
        self._left_open = list(state.progress.open_requests)
        self._closed_at: float | None = None
        self._finish_reason: str | None = None
        if self.ensemble:
            self.ensemble.recall(extremes)

    @property
    def jobs(self) -> int:
        """Return how many jobs the workers have for judging replies and for analysing parents."""
        return self.judging + self._requests.jobs

    @property
    def _hurried(self) -> bool:
        """Return whether replies arrive so fast that optional work on each should be skipped.

        That is so if more calls than the default may be in flight, and the latest replies came at
        more than one a second for each worker.
        """
        arrivals, many = self._arrivals, self._concurrency() > _DEFAULT_CONCURRENCY
        full = len(arrivals) == arrivals.maxlen
        return many and full and time.monotonic() - arrivals[0] < len(arrivals) / self.pool.size

    @property
    def unjudged(self) -> int:
        """Return how many saved replies are waiting for a worker, or are with one."""
        return len(self._waiting) + self.judging

    @property
    def busy(self) -> bool:
        """Return whether, after `close`, there is still a call to wait for or a reply to judge."""
        if self.unjudged:
            # A reply is saved, so a budget of time need not wait long for its evaluation.
            progress = self.state.progress
            late = progress.seconds > (progress.limits.time or math.inf) + _GRACE_SECONDS
            stuck = time.monotonic() > self.active_at + _GRACE_SECONDS
            return self._only_judging or not (late and stuck)
        if self.ensemble is None or self._closed_at is None:
            return False
        least = _GRACE_SECONDS if self.state.progress.calls else 3 * _GRACE_SECONDS
        in_time = time.monotonic() < self._closed_at + max(least, 2 * self.ensemble.slowest)
        # A call that only waits to be retried has cost nothing yet, and a person's stays open.
        models = [call.model for call in self.ensemble.calls if not self._sent[call].number]
        return in_time and any(model.in_flight or not model.last_fault for model in models)

    @property
    def exhausted(self) -> bool:
        """Return whether no model can be asked again, for lack of money or of a working model."""
        return bool(self.ensemble and (self.ensemble.out_of_money or self.ensemble.failure))

    def ask(self) -> None:
        """Launch as many calls as the settings and the budget allow."""
        if (ensemble := self.ensemble) is None:
            return
        self._reopen(ensemble)
        if self._referee.held and not self._being_read() and not self._ask_for_verdict(ensemble):
            return
        requests, policy = self._requests, self.state.policy
        while self._has_room(len(requests)) and ensemble.ready():
            request = self._referee.with_reminders(policy.ask(self.state.archive))
            requests.add(request, self._hurried)
        while requests.ready and self._may_propose(queued=0) and (ready := ensemble.ready()):
            model = ready[policy.choose_model(list(ready))]
            request = requests.ready[0]
            parents = [parent.id for parent in request.parents]
            sent = OpenRequest(0, model.name, request.task, request.island, parents, [])
            if not self._send(ensemble, model, sent, self.kind.prompt(request)):
                return
            requests.ready.popleft()

    def _ask_for_verdict(self, ensemble: "Ensemble") -> bool:
        """Have the best of the held candidates read, and return whether that call could be sent."""
        assert self._verdict_prompt
        ready = ensemble.ready()
        # The last calls wait for the replies that are being evaluated, as those may be better.
        scarce = self._unsent_calls() <= self.unjudged
        if scarce or not ready or len(self._sent) >= self._concurrency():
            return False
        held = self._referee.next_to_read()
        asked = {each.model for each in self.state.store.verdict_exchanges(held.call_id)}
        model = min(ready.values(), key=lambda each: (each.endpoint.small, each.name in asked))
        sent = OpenRequest(0, model.name, VERDICT_TASK, held.exchange.island, [held.call_id], [])
        return self._send(ensemble, model, sent, self._verdict_prompt(held.candidate))

    def _being_read(self) -> list[int]:
        """Return the ids of the calls about which a request for a verdict is out."""
        return [sent.parents[0] for sent in self._sent.values() if sent.task == VERDICT_TASK]

    def _send(
        self, ensemble: "Ensemble", model: "Model", sent: OpenRequest, prompt: Prompt
    ) -> bool:
        """Launch a new call if the money allows it, and return whether it did."""
        progress = self.state.progress
        if not (allowance := ensemble.allowance(model, prompt, progress)):
            return False
        tokens, reserved = allowance
        self._call_price = max(self._call_price, reserved)
        if model.endpoint.prefix == "manual":
            progress.manual_requests += 1
            sent = replace(sent, number=progress.manual_requests, prompt=model.messages(prompt))
            progress.open_requests.append(sent)
        self._launch(ensemble, model, sent, prompt, tokens, reserved)
        return True

    def _reopen(self, ensemble: "Ensemble") -> None:
        """Wait again for the requests that a person had not answered when the run stopped."""
        while self._left_open:
            sent = self._left_open.pop(0)
            for model in ensemble.models:
                if model.name == sent.model:
                    self._launch(
                        ensemble, model, sent, fixed_prompt(sent.prompt), model.max_tokens, 0.0
                    )

    def _launch(
        self,
        ensemble: "Ensemble",
        model: "Model",
        sent: OpenRequest,
        prompt: Prompt,
        tokens: int,
        reserved: float,
    ) -> None:
        if reserved or sent.number:
            # Stored first: if this process dies, the call may be billed or answered all the same.
            self.state.progress.unsettled_cost += reserved
            self.state.save()
        call = ensemble.launch(model, replace(prompt, number=sent.number), tokens, reserved)
        self._sent[call] = sent
        self._events.when_done(call.future, partial(self._answered, call))

    def _has_room(self, queued: int) -> bool:
        """Return whether another request may join the `queued` ones that are yet to be sent."""
        # Calls may run ahead of their feedback, but only so far.
        ahead = len(self._sent) + queued + self.unjudged + len(self._referee.held)
        return ahead < 2 * self._concurrency() - 1 and self._may_propose(queued)

    def _may_propose(self, queued: int) -> bool:
        """Return whether the concurrency and the budget allow a proposal after `queued` others.

        With rules, each proposal that is not yet stored keeps a call and its price for a verdict.
        """
        progress, kept = self.state.progress, 0
        if self._verdict_prompt:
            reading = len(self._being_read())
            proposals = queued + len(self._sent) - reading + self.unjudged + len(self._referee.held)
            kept = max(0, proposals - reading)
        if kept and progress.limits.max_cost:
            money = progress.limits.max_cost - progress.cost - progress.unsettled_cost
            if money < (queued + kept + 1) * self._call_price:
                return False
        has_slot = len(self._sent) + queued < self._concurrency()
        return has_slot and queued + kept < self._unsent_calls()

    def _unsent_calls(self) -> float:
        """Return how many calls of the budget are neither answered nor on their way."""
        progress = self.state.progress
        return (progress.limits.calls or math.inf) - progress.calls - len(self._sent)

    def _concurrency(self) -> int:
        """Return how many calls may be in flight at once."""
        if self._models.settings.concurrency:
            return self._models.settings.concurrency
        if all(name.startswith(("hf/", "manual")) for name in self._models.names):
            return 1
        if calls := self.state.progress.limits.calls:
            return min(_DEFAULT_CONCURRENCY, math.ceil(calls / _FEWEST_ROUNDS))
        return _DEFAULT_CONCURRENCY

    def _answered(self, call: "Call", _: Future[Any]) -> None:
        self._settle(call)
        self._referee.release(self._being_read())

    def _settle(self, call: "Call") -> None:
        """Handle a finished call: release the money reserved for it, and save its reply if any.

        The money stays reserved if the call failed but may still be billed.
        """
        assert self.ensemble
        progress = self.state.progress
        outcome = self.ensemble.settle(call, progress.limits)
        if not (isinstance(outcome, Fault) and outcome.may_be_billed):
            progress.unsettled_cost = max(0.0, progress.unsettled_cost - call.reserved)
        sent = self._sent.pop(call)
        if isinstance(outcome, Completion):
            self._call_price = max(self._call_price, outcome.cost or 0.0)
            if sent.number:
                progress.open_requests.remove(sent)
            exchange = Exchange(
                **vars(outcome), task=sent.task, island=sent.island, parents=sent.parents
            )
            call_id = self.state.record_exchange(exchange)
            if sent.task != VERDICT_TASK:
                self._finish_reason, self.active_at = outcome.finish_reason, time.monotonic()
                self._arrivals.append(self.active_at)
                self._waiting.append((call_id, exchange))

    def judge(self, candidates_left: float) -> None:
        """Hand saved replies to the workers to be scored.

        Fewer mutations are tried on a reply's candidates if the budget has few `candidates_left`.
        """
        while self._waiting and self.judging <= self.pool.size:
            call_id, exchange = self._waiting.popleft()
            hurried = self._hurried or bool(self._waiting) or self.judging >= self.pool.size
            room = candidates_left / (1 + self.judging) - self._models.settings.formulas
            polish = int(max(0, min(self._polish, room)))
            cut_off = exchange.finish_reason == "length"
            reply = Reply(call_id, exchange.model, exchange.reply, cut_off, hurried)
            context = SelectionContext(
                parents=self.state.parents_of(exchange),
                island=self.state.archive.islands[exchange.island].copy(),
                best=self.state.archive.best,
                known=tuple(self.state.known),
            )
            future = self.pool.submit(self.kind.judge(reply, context, polish))
            self.judging += 1
            self._events.when_done(future, partial(self._judged, call_id, exchange))

    def _judged(self, call_id: int, exchange: Exchange, future: Future[BatchResult]) -> None:
        self.judging -= 1
        self.active_at = time.monotonic()
        result = future.result()
        if self._verdict_prompt:
            self._referee.held.append(Held(call_id, exchange, result))
            self._referee.release(self._being_read())
        else:
            self.state.record_judgement(call_id, exchange, result)
        if self.ensemble:
            readable = any(candidate.readable for candidate in result.candidates)
            self.ensemble.note_reply(exchange, readable)

    def close(self) -> None:
        """Ask no more. Calls that are out get a while to come back, since they are paid for."""
        if self.ensemble and self._closed_at is None:
            self.ensemble.closing, self._closed_at = True, time.monotonic()

    def save_late_replies(self) -> None:
        """Keep replies that came after the loop stopped; a resume judges them."""
        if self.ensemble is None:
            return
        for call in list(self.ensemble.calls):
            if call.future.done():
                self._settle(call)

    def raise_if_failed(self) -> None:
        """Raise a `RunError` if the models were of no use, even if mutation found good candidates.

        Lesser troubles, such as a request that is still unanswered, are only logged.
        """
        ensemble, progress = self.ensemble, self.state.progress
        if ensemble and ensemble.failure:
            raise RunError(ensemble.failure)
        if ensemble and ensemble.out_of_money:
            if not progress.calls:
                raise RunError("--max-cost does not cover one call. Raise it, or lower max_tokens.")
            log.info("What is left of --max-cost may not cover another call.")
        if self._referee.held:
            log.warning(
                "The budget ended before a would-be best was read against the rules, so it does "
                "not count yet. To have it read: resume %s",
                self._flags_for_a_verdict(),
            )
            return
        if self.unjudged:
            log.warning("Time ran out while a reply was evaluated. A resume evaluates it again.")
            return
        if progress.open_requests:
            log.warning(
                "A request is still open. Its answer is taken if you resume with more budget."
            )
        elif self._models.names and not progress.calls and not budget.met_goal(progress):
            models = ensemble.models if ensemble else []
            faults = "".join(f"\n{m.name}: {m.last_fault}" for m in models if m.last_fault)
            raise RunError(f"The budget ended before any call was answered.{faults}")
        if progress.calls and not any(usage.valid for usage in progress.models.values()):
            message = (
                f"No reply held a usable formula or program. {advice_on_reply(self._finish_reason)}"
            )
            if progress.calls >= _FAIR_TRIAL:
                raise RunError(message)
            log.warning("%s", message)
        if progress.calls and not (self.state.archive.front or progress.open_requests):
            raise RunError(
                "No candidate works yet. `evolve export --to csv` lists them, each with its error."
            )

    def _flags_for_a_verdict(self) -> str:
        """Return the flags with which a resumed run can pay for one more verdict."""
        progress, cap = self.state.progress, self.state.progress.limits.max_cost
        # A resumed run waits again for a person's open proposals, and keeps a call for each.
        calls = 1 + len([each for each in progress.open_requests if each.task != VERDICT_TASK])
        if cap is None:
            return f"--calls {calls}"
        price = 2 * self._call_price or cap
        return f"--calls {calls} --max-cost {price:.2g}"
