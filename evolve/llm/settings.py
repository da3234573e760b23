"""These are the settings of one entry in a config's `[[models]]`."""

from typing import Any

from pydantic import Field, NonNegativeFloat, PositiveInt

from evolve_evaluator.settings import Settings


class ModelSettings(Settings):
    """ModelSettings say which model to call, where it is, and how to ask it."""

    name: str
    """This names the model as PROVIDER/NAME."""
    base_url: str | None = None
    """Requests go to this URL in place of the provider's own."""
    api_key_env: str | None = None
    """This names the environment variable that holds the key. It is never the key itself."""
    temperature: NonNegativeFloat | None = None
    """This is the sampling temperature. It is sent only if it is set."""
    top_p: float | None = Field(default=None, gt=0, le=1)
    """This is the probability mass of nucleus sampling. It is sent only if it is set."""
    max_tokens: PositiveInt | None = None
    """One reply may have this many tokens, thinking included."""
    reasoning_effort: str | None = None
    """This says how hard the model should think, such as "low". It is sent only if it is set."""
    context_tokens: int | None = Field(default=None, ge=256)
    """Prompts are shortened to fit a context of this size.

    Without it, they are shortened when the server refuses one.
    """
    small: bool | None = None
    """A small model gets a short prompt, example turns and a grammar.

    By default this is judged from the model's name.
    """
    input_price: NonNegativeFloat | None = None
    """This is the price of a million tokens of prompt."""
    output_price: NonNegativeFloat | None = None
    """This is the price of a million tokens of reply."""
    extra: dict[str, Any] = Field(default_factory=dict)
    """These fields are added to the body of every request."""
