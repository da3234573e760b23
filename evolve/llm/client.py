"""One model: a call that is retried, shortened or trimmed until it is answered, or given up."""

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

_LONGEST_WAIT = 60.0
_FIRST_CONTACT = {"unreachable": 2.0, "passing": 60.0, "crowded": 60.0}
"""How long to try a server that has never answered, which is more often a mistake."""
_COMPLETION_TOKENS = 64
_MOST_TOKENS = 128_000
_SHORTEST_SECRET = 6


class ModelError(RunError):
    """This model is of no more use in this run."""


class Model:
    def __init__(self, endpoint: Endpoint, transport: Transport, outage: float) -> None:
        """`outage` is how long it may keep failing."""
        self.name = endpoint.settings.name
        self.endpoint = endpoint
        self.last_fault: str | None = None
        """Why it is failing, if it is."""
        self.rested_at = 0.0
        """When it may be asked again."""
        self.requests_out = 0
        self.width = math.inf
        """How many requests its server can take at once."""
        self._limit = endpoint.max_tokens
        self._transport, self._outage = transport, outage
        self._adjustments = Adjustments()
        self._answered = False
        self._failing_since: float | None = None
        self._failures = 0

    @property
    def max_tokens(self) -> int:
        return min(self._limit, self._adjustments.longest_reply or self._limit)

    def expect_replies_of(self, tokens: int) -> None:
        """Raise the limit on a reply above that length, unless the user has set it."""
        if self.endpoint.settings.max_tokens is None:
            context = None if self.endpoint.provider.slides else self.endpoint.context_tokens
            self._limit = max(self._limit, min(2 * tokens, context or _MOST_TOKENS))

    async def ask(
        self, prompt: Prompt, max_tokens: int, withdraw: Callable[[], bool]
    ) -> Completion | Fault:
        """The completion; or an attempt's fault, if `withdraw` says not to make another."""
        retrying = tenacity.AsyncRetrying(
            retry=tenacity.retry_if_exception_type(Fault),
            wait=lambda _: max(0.0, self.rested_at - time.monotonic()),
            stop=lambda _: withdraw(),
            reraise=True,
        )
        try:
            return await retrying(self._attempt, prompt, max_tokens, time.monotonic())
        except Fault as fault:
            return fault

    def messages(self, prompt: Prompt) -> Messages:
        """The fullest wording that should fit, or else the shortest."""
        room = min(self.endpoint.prompt_tokens or math.inf, self._adjustments.longest_prompt)
        for messages in prompt.drafts(self.endpoint.small, self._adjustments.chat):
            if count_tokens(messages) <= room:
                break
        return messages

    def price(self, input_tokens: int, output_tokens: int) -> float | None:
        reading, writing = self.endpoint.settings.input_price, self.endpoint.settings.output_price
        if reading is None or writing is None:
            return None
        return (reading * input_tokens + writing * output_tokens) / 1e6

    async def close(self) -> None:
        await self._transport.close()

    async def _attempt(self, prompt: Prompt, max_tokens: int, started: float) -> Completion:
        while True:
            while self.requests_out >= self.width:
                await asyncio.sleep(0.05)
            adjustments, messages = self._adjustments, self.messages(prompt)
            limit = self._limit_for(messages, max_tokens)
            envelope = self._envelope(prompt, messages, limit)
            self.requests_out += 1
            width = self.width
            try:
                answer = await self._transport.send(envelope)
            except Fault as fault:
                self._narrow(fault, width)
                if fault.kind in _FIRST_CONTACT:
                    self._back_off(fault)
                    raise
                # Another call may have learnt the lesson while this one was out.
                if adjustments == self._adjustments:
                    await self._adjust(fault, envelope, count_tokens(messages))
                continue
            finally:
                self.requests_out -= 1
            self._answered, self._failures = True, 0
            self._failing_since = self.last_fault = None
            if answer.finish_reason == "length" and max_tokens >= self.max_tokens:
                self._make_room(answer.text)
            return self._completion(messages, answer, limit, time.monotonic() - started)

    def _limit_for(self, messages: Messages, max_tokens: int) -> int:
        endpoint, limit = self.endpoint, min(max_tokens, self.max_tokens)
        if not self._adjustments.chat:
            return min(limit, endpoint.settings.max_tokens or _COMPLETION_TOKENS)
        context = endpoint.context_tokens
        if context is None or (endpoint.provider.slides and limit > context):
            return limit
        return min(limit, context - min(count_tokens(messages), endpoint.prompt_tokens or 0))

    def _envelope(self, prompt: Prompt, messages: Messages, limit: int) -> Envelope:
        adjustments, body = self._adjustments, self.endpoint.body(limit, prompt.grammar)
        if not adjustments.chat:
            path, body = "/completions", body | {"prompt": messages[0]["content"], "stop": ["\n"]}
        elif adjustments.responses_api:
            path, body = "/responses", for_responses_api(body | {"messages": messages})
        else:
            path, body = "/chat/completions", body | {"messages": messages}
        return Envelope(path, adjustments.trimmed(body), prompt.number)

    def _make_room(self, cut_off: str) -> None:
        """A small model that rambles gains nothing from a higher limit. One that thinks does."""
        thinking = not cut_off.strip() or "<think" in cut_off
        if not self._adjustments.chat or (self.endpoint.small and not thinking):
            return
        before = self.max_tokens
        self.expect_replies_of(max(before, 2048))
        if self.max_tokens > before:
            context = self.endpoint.context_tokens
            tight = context is not None and self.max_tokens > context
            advice = f" Raise its context of {context}, here and on the server." * tight
            log.warning(
                "%s was cut off, so it may now write %d tokens.%s",
                *(self.name, self.max_tokens, advice),
            )

    def _narrow(self, fault: Fault, width: float) -> None:
        """Send fewer at once. `width` is what it was when the request that failed went out."""
        if fault.kind != "crowded":
            return
        if width == 1 and "context" in str(fault).lower():
            fault.kind = "too long"
        elif width == self.width != 1:
            self.width = max(1, self.requests_out // 2)
            log.info("%s is overloaded, so it gets %d at a time.", self.name, self.width)

    async def _adjust(self, fault: Fault, envelope: Envelope, prompt_tokens: int) -> None:
        learnt = self._adjustments.after(fault, envelope.body, prompt_tokens, self.name)
        if learnt is None:
            offered = await self._transport.offered_models() if fault.kind == "model" else []
            advice = printable(self._scrubbed(advice_on_fault(fault, self.endpoint, offered)))
            raise ModelError(f"{self.name}: {self._quoted(fault)}\n{advice}")
        self._adjustments = learnt

    def _back_off(self, fault: Fault) -> None:
        """Note when to try again, or give the model up."""
        now = time.monotonic()
        if self._failing_since is None:
            self._failing_since = now
            log.info("%s: %s. Trying again.", self.name, self._quoted(fault))
        self.last_fault = self._quoted(fault)
        # Calls that fail together are one failure.
        if now >= self.rested_at:
            ceiling = min(_LONGEST_WAIT, 0.5 * 2 ** min(self._failures, 10))
            self.rested_at = now + random.uniform(ceiling / 2, ceiling)
            self._failures += 1
        self.rested_at = max(self.rested_at, now + fault.retry_after * random.uniform(1, 1.1))
        patience = self._outage
        if not self._answered and not fault.retry_after:
            patience = min(patience, _FIRST_CONTACT[fault.kind])
        if now - self._failing_since + fault.retry_after >= patience:
            advice = advice_on_outage(fault, self.endpoint, now - self._failing_since)
            raise ModelError(f"{self.name}: {self.last_fault}\n{advice}")

    def _completion(
        self, messages: Messages, answer: Answer, limit: int, seconds: float
    ) -> Completion:
        reply = self._scrubbed(answer.text)
        read, written = answer.input_tokens, answer.output_tokens
        read = count_tokens(messages) if read is None else read
        if written is None:
            cut_off = answer.finish_reason == "length"
            written = limit if cut_off else count_tokens([{"content": reply}])
        return Completion(
            model=self.name,
            prompt=messages,
            reply=reply,
            finish_reason=answer.finish_reason and self._scrubbed(answer.finish_reason),
            input_tokens=read,
            output_tokens=written,
            cost=self.price(read, written) if answer.cost is None else answer.cost,
            seconds=seconds,
        )

    def _quoted(self, fault: Fault) -> str:
        return printable(shorten(self._scrubbed(str(fault)), 300)).rstrip(".")

    def _scrubbed(self, text: str) -> str:
        """A server's text, without the key and without what cannot be stored."""
        key = self.endpoint.key or ""
        if len(key) >= _SHORTEST_SECRET:
            text = text.replace(key, "[key]")
        return text.encode(errors="replace").decode()
