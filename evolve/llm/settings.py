"""What a user may say of one model."""

from typing import Any

from pydantic import Field, NonNegativeFloat, PositiveInt

from evolve_evaluator.settings import Settings


class ModelSettings(Settings):
    name: str
    """PROVIDER/NAME."""
    base_url: str | None = None
    api_key_env: str | None = None
    """The environment variable that holds the key. Never the key itself."""
    temperature: NonNegativeFloat | None = None
    top_p: float | None = Field(default=None, gt=0, le=1)
    max_tokens: PositiveInt | None = None
    """For one reply, thinking included."""
    reasoning_effort: str | None = None
    context_tokens: int | None = Field(default=None, ge=256)
    """Prompts are shortened to fit. Without it, they are shortened when the server refuses one."""
    small: bool | None = None
    """Use a short prompt, example turns and a grammar. By default judged from the name."""
    input_price: NonNegativeFloat | None = None
    """Per million tokens."""
    output_price: NonNegativeFloat | None = None
    extra: dict[str, Any] = Field(default_factory=dict)
    """More fields for the request's body."""
