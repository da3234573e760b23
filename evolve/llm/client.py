"""This module calls one model, retrying and adjusting until it answers or is given up."""

import asyncio
import logging
import math
import random
import time
from collections.abc import Callable

import tenacity

from evolve.errors import RunError
from evolve.llm.adjustments import Adjustments, for_responses_api
from evolve.llm.advice import advice_on_fault, advice_on_outage
from evolve.llm.faults import Fault
from evolve.llm.prompt import Completion, Envelope, Messages, Prompt, count_tokens
from evolve.llm.providers import Endpoint
from evolve.llm.responses import Answer
from evolve.llm.transports import Transport
from evolve_evaluator.files.text import printable, shorten

log = logging.getLogger(__name__)

_FIRST_WAIT = 0.5
_LONGEST_WAIT = 60.0
_MOST_DOUBLINGS = 10
_POLL_SECONDS = 0.05
_FIRST_CONTACT_SECONDS = {"unreachable": 2.0, "passing": 60.0, "crowded": 60.0}
"""These kinds of fault are retried, and for only this long if the server has never answered.

Such a server is more often a mistake in the settings than an outage.
"""
_COMPLETION_TOKENS = 64
"""This is the default limit on a reply from a model that cannot chat."""
_LEAST_EXPECTED_TOKENS = 2048
"""A reply that was cut off is taken to need at least this many tokens."""
_MOST_TOKENS = 128_000
_SHORTEST_SECRET = 6
"""A key of fewer characters is not masked in a server's text."""


class ModelError(RunError):
    """A ModelError says that a model is of no more use in this run."""


class Model:
    """A Model sends prompts to one endpoint, and adapts to its limits and its faults."""

    def __init__(self, endpoint: Endpoint, transport: Transport, outage: float) -> None:
        """Set up a model that is given up once it has kept failing for `outage` seconds."""
        self.name = endpoint.settings.name
        self.endpoint = endpoint
        self.last_fault: str | None = None
        """This describes the latest fault while the model is failing, and is None otherwise."""
        self.retry_at = 0.0
        """The model may be asked again from this moment of `time.monotonic`."""
        self.in_flight = 0
        """This many requests are in flight."""
        self.max_in_flight = math.inf
        """The server can take this many requests at once."""
        self._limit = endpoint.max_tokens
        self._transport = transport
        self._outage = outage
        self._adjustments = Adjustments()
        self._answered = False
        self._failing_since: float | None = None
        self._failures = 0

    @property
    def max_tokens(self) -> int:
        """Return the current limit on the tokens of a reply."""
        return min(self._limit, self._adjustments.longest_reply or self._limit)

    def expect_replies_of(self, tokens: int) -> None:
        """Make room for replies of about `tokens` tokens, by raising the limit to twice that.

        The limit is never lowered, or raised past the model's context or `_MOST_TOKENS`. A
        `max_tokens` that the user has set is left alone.
        """
        if self.endpoint.settings.max_tokens is None:
            context = (
                None if self.endpoint.provider.sliding_context else self.endpoint.context_tokens
            )
            self._limit = max(self._limit, min(2 * tokens, context or _MOST_TOKENS))

    async def ask(
        self, prompt: Prompt, max_tokens: int, withdraw: Callable[[], bool]
    ) -> Completion | Fault:
        """Send a prompt until it is answered, and return the completion.

        If `withdraw` returns true after a failed attempt, return that attempt's fault instead.
        Raise `ModelError` if the model is given up.
        """
        retrying = tenacity.AsyncRetrying(
            retry=tenacity.retry_if_exception_type(Fault),
            wait=lambda _: max(0.0, self.retry_at - time.monotonic()),
            stop=lambda _: withdraw(),
            reraise=True,
        )
        try:
            return await retrying(self._attempt, prompt, max_tokens, time.monotonic())
        except Fault as fault:
            return fault

    def messages(self, prompt: Prompt) -> Messages:
        """Return the prompt's fullest wording that should fit, or else its shortest."""
        room = min(self.endpoint.prompt_tokens or math.inf, self._adjustments.longest_prompt)
        for messages in prompt.drafts(self.endpoint.small, self._adjustments.chat):
            if count_tokens(messages) <= room:
                break
        return messages

    def price(self, input_tokens: int, output_tokens: int) -> float | None:
        """Return the cost of a call with these tokens, or None if a price is unknown."""
        settings = self.endpoint.settings
        if settings.input_price is None or settings.output_price is None:
            return None
        return (settings.input_price * input_tokens + settings.output_price * output_tokens) / 1e6

    async def close(self) -> None:
        """Close the connections to the model."""
        await self._transport.close()

    async def _attempt(self, prompt: Prompt, max_tokens: int, started: float) -> Completion:
        """Send the prompt, and return its completion.

        If the server refuses the request, adjust it and send it again at once. If the fault is a
        temporary one, note when to retry and raise it.
        """
        while True:
            while self.in_flight >= self.max_in_flight:
                await asyncio.sleep(_POLL_SECONDS)
            adjustments = self._adjustments
            messages = self.messages(prompt)
            limit = self._limit_for(messages, max_tokens)
            envelope = self._envelope(prompt, messages, limit)
            self.in_flight += 1
            width = self.max_in_flight
            try:
                answer = await self._transport.send(envelope)
            except Fault as fault:
                self._reduce_max_in_flight(fault, width)
                if fault.kind in _FIRST_CONTACT_SECONDS:
                    self._back_off(fault)
                    raise
                # Another call may have made the adjustment while this one was in flight.
                if adjustments == self._adjustments:
                    await self._adjust(fault, envelope, count_tokens(messages))
                continue
            finally:
                self.in_flight -= 1
            self._answered = True
            self._failures = 0
            self._failing_since = self.last_fault = None
            if answer.finish_reason == "length" and max_tokens >= self.max_tokens:
                self._raise_reply_limit(answer.text)
            return self._completion(messages, answer, limit, time.monotonic() - started)

    def _limit_for(self, messages: Messages, max_tokens: int) -> int:
        """Return the limit on the reply to `messages`, within what the context leaves for it."""
        endpoint = self.endpoint
        limit = min(max_tokens, self.max_tokens)
        if not self._adjustments.chat:
            return min(limit, endpoint.settings.max_tokens or _COMPLETION_TOKENS)
        context = endpoint.context_tokens
        if context is None or (endpoint.provider.sliding_context and limit > context):
            return limit
        return min(limit, context - min(count_tokens(messages), endpoint.prompt_tokens or 0))

    def _envelope(self, prompt: Prompt, messages: Messages, limit: int) -> Envelope:
        """Build the request for the API that the model is known to speak."""
        adjustments = self._adjustments
        body = self.endpoint.body(limit, prompt.grammar)
        if not adjustments.chat:
            path = "/completions"
            body |= {"prompt": messages[0]["content"], "stop": ["\n"]}
        elif adjustments.responses_api:
            path = "/responses"
            body = for_responses_api(body | {"messages": messages})
        else:
            path = "/chat/completions"
            body |= {"messages": messages}
        return Envelope(path, adjustments.without_refused_fields(body), prompt.number)

    def _raise_reply_limit(self, cut_off: str) -> None:
        """Allow longer replies, after the limit on tokens has cut off the reply `cut_off`.

        A small model gets a higher limit only if it was still thinking, since otherwise it is just
        rambling. A model that cannot chat never gets one.
        """
        thinking = not cut_off.strip() or "<think" in cut_off
        if not self._adjustments.chat or (self.endpoint.small and not thinking):
            return
        before = self.max_tokens
        self.expect_replies_of(max(before, _LEAST_EXPECTED_TOKENS))
        if self.max_tokens > before:
            context = self.endpoint.context_tokens
            advice = ""
            if context is not None and self.max_tokens > context:
                advice = f" Raise its context of {context}, here and on the server."
            log.warning(
                "%s was cut off, so it may now write %d tokens.%s",
                self.name,
                self.max_tokens,
                advice,
            )

    def _reduce_max_in_flight(self, fault: Fault, width: float) -> None:
        """Send fewer requests at once if the fault says that the server is overloaded.

        `width` is what `max_in_flight` was when the failed request went out. If that was 1 and the
        server still complains of its context, the prompt is to blame, so the fault's kind is
        changed to "too long".
        """
        if fault.kind != "crowded":
            return
        if width == 1 and "context" in str(fault).lower():
            fault.kind = "too long"
        elif width != 1 and width == self.max_in_flight:
            self.max_in_flight = max(1, self.in_flight // 2)
            log.info("%s is overloaded, so it gets %d at a time.", self.name, self.max_in_flight)

    async def _adjust(self, fault: Fault, envelope: Envelope, prompt_tokens: int) -> None:
        """Change later requests so that they avoid `fault`, or give the model up."""
        learnt = self._adjustments.after(fault, envelope.body, prompt_tokens, self.name)
        if learnt is None:
            offered = await self._transport.offered_models() if fault.kind == "model" else []
            advice = printable(self._scrubbed(advice_on_fault(fault, self.endpoint, offered)))
            raise ModelError(f"{self.name}: {self._describe(fault)}\n{advice}")
        self._adjustments = learnt

    def _back_off(self, fault: Fault) -> None:
        """Note when to try again, or give the model up."""
        now = time.monotonic()
        if self._failing_since is None:
            self._failing_since = now
            log.info("%s: %s. Trying again.", self.name, self._describe(fault))
        self.last_fault = self._describe(fault)
        # Calls that fail together are one failure.
        if now >= self.retry_at:
            ceiling = min(_LONGEST_WAIT, _FIRST_WAIT * 2 ** min(self._failures, _MOST_DOUBLINGS))
            self.retry_at = now + random.uniform(ceiling / 2, ceiling)
            self._failures += 1
        self.retry_at = max(self.retry_at, now + fault.retry_after * random.uniform(1, 1.1))
        patience = self._outage
        if not self._answered and not fault.retry_after:
            patience = min(patience, _FIRST_CONTACT_SECONDS[fault.kind])
        if now - self._failing_since + fault.retry_after >= patience:
            advice = advice_on_outage(fault, self.endpoint, now - self._failing_since)
            raise ModelError(f"{self.name}: {self.last_fault}\n{advice}")

    def _completion(
        self, messages: Messages, answer: Answer, limit: int, seconds: float
    ) -> Completion:
        """Build the record of a call, estimating any token count that the server left out."""
        reply = self._scrubbed(answer.text)
        input_tokens, output_tokens = answer.input_tokens, answer.output_tokens
        if input_tokens is None:
            input_tokens = count_tokens(messages)
        if output_tokens is None:
            cut_off = answer.finish_reason == "length"
            output_tokens = limit if cut_off else count_tokens([{"content": reply}])
        return Completion(
            model=self.name,
            prompt=messages,
            reply=reply,
            finish_reason=answer.finish_reason and self._scrubbed(answer.finish_reason),
            input_tokens=input_tokens,
            output_tokens=output_tokens,
            cost=self.price(input_tokens, output_tokens) if answer.cost is None else answer.cost,
            seconds=seconds,
        )

    def _describe(self, fault: Fault) -> str:
        """Return a fault's text in a form that is short and safe to print."""
        return printable(shorten(self._scrubbed(str(fault)), 300)).rstrip(".")

    def _scrubbed(self, text: str) -> str:
        """Return a server's text with the key masked and unstorable characters replaced."""
        key = self.endpoint.key or ""
        if len(key) >= _SHORTEST_SECRET:
            text = text.replace(key, "[key]")
        return text.encode(errors="replace").decode()
