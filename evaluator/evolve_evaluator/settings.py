"""This module holds the base class of all sections of a config."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Settings cannot be changed, and refuse unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
