"""One model: a call that is retried, shortened or trimmed until it is answered, or given up."""

import logging
import math
import random
import time
from collections.abc import Callable
from typing import Any

import tenacity

from evolve.errors import RunError
from evolve.llm.adjustments import Adjustments
from evolve.llm.prompt import Completion, Messages, Prompt, count_tokens
from evolve.llm.providers import Endpoint
from evolve.llm.responses import Answer, Fault
from evolve.llm.transport import Transport
from evolve_evaluator.files.text import printable, shorten

log = logging.getLogger(__name__)

_LONGEST_WAIT = 60.0
_FIRST_CONTACT = {"unreachable": 2.0, "passing": 60.0}
"""How long to try a server that has never answered, which is more often a mistake."""
_COMPLETION_TOKENS = 64
_SHORTEST_SECRET = 6


class ModelError(RunError):
    """This model is of no more use in this run."""


class Model:
    def __init__(self, endpoint: Endpoint, timeout: float, outage: float) -> None:
        """`timeout` is for one request, and `outage` how long the model may keep failing."""
        self.name = endpoint.settings.name
        self.endpoint = endpoint
        self.last_fault: str | None = None
        """Why it is failing, if it is."""
        self.rested_at = 0.0
        """When it may be asked again."""
        self.requests_out = 0
        self._outage = outage
        self._transport = Transport(endpoint, timeout)
        self._adjustments = Adjustments()
        self._answered = False
        self._failing_since: float | None = None
        self._failures = 0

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
        room = (self.endpoint.context_tokens or math.inf) - self.endpoint.max_tokens
        for messages in prompt.drafts(self.endpoint.small, self._adjustments.chat):
            if count_tokens(messages) <= min(room, self._adjustments.longest_prompt):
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
            adjustments = self._adjustments
            messages = self.messages(prompt)
            path, body = self._request(messages, prompt.grammar, max_tokens)
            self.requests_out += 1
            try:
                answer = await self._transport.post(path, body)
            except Fault as fault:
                if fault.kind in ("passing", "unreachable"):
                    self._back_off(fault)
                    raise
                # Another call may have learnt the lesson while this one was out.
                if adjustments == self._adjustments:
                    learnt = adjustments.after(fault, body, count_tokens(messages), self.name)
                    if learnt is None:
                        cause = f"{self._quoted(fault)}\n{self._advice(fault)}"
                        raise ModelError(f"{self.name}: {cause}") from None
                    self._adjustments = learnt
                continue
            finally:
                self.requests_out -= 1
            self._answered, self._failures = True, 0
            self._failing_since = self.last_fault = None
            return self._completion(messages, answer, time.monotonic() - started)

    def _request(
        self, messages: Messages, grammar: str | None, max_tokens: int
    ) -> tuple[str, dict[str, Any]]:
        adjustments = self._adjustments
        limit = min(max_tokens, adjustments.longest_reply or max_tokens)
        if adjustments.chat:
            body = self.endpoint.body(limit, grammar) | {"messages": messages}
            return "/chat/completions", adjustments.trimmed(body)
        limit = min(limit, self.endpoint.settings.max_tokens or _COMPLETION_TOKENS)
        body = self.endpoint.body(limit, grammar) | {
            "prompt": messages[0]["content"],
            "stop": ["\n"],
        }
        return "/completions", adjustments.trimmed(body)

    def _advice(self, fault: Fault) -> str:
        if fault.kind == "key" and self.endpoint.key_env:
            return f"The key in {self.endpoint.key_env} was refused. Set a valid one."
        return {
            "key": f"No key was sent to {self.endpoint.url}. Name its variable with --api-key-env.",
            "credit": "The account has no credit left. Add some, or use another --model.",
            "model": "Check the model's name, and that the base URL is whole; most end in /v1.",
            "too long": "Even the shortest prompt does not fit. Lower the model's max_tokens.",
        }.get(fault.kind, "Check the model's name and settings.")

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
            if fault.kind == "unreachable":
                advice = "Start the server, or check --base-url."
            elif fault.retry_after:
                advice = f"It asks for a wait of {fault.retry_after:.0f} s (see llm.outage)."
            else:
                advice = f"It has failed for {now - self._failing_since:.0f} s (see llm.outage)."
            raise ModelError(f"{self.name}: {self.last_fault}\n{advice}")

    def _completion(self, messages: Messages, answer: Answer, seconds: float) -> Completion:
        reply = self._scrubbed(answer.text)
        read, written = answer.input_tokens, answer.output_tokens
        read = count_tokens(messages) if read is None else read
        written = count_tokens([{"content": reply}]) if written is None else written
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
