"""A config's `[table]` section."""

from typing import Literal, Self

from pydantic import Field, NonNegativeInt, model_validator

from evolve_evaluator.settings import Settings


class TableSettings(Settings):
    file: str | None = None
    """A text file or a workbook."""
    sheet: str | None = None
    """A workbook's, by name or number. By default the first that has the target."""
    target: str | None = None
    """The column to predict."""
    describe: str = ""
    """What the data means, for the model."""
    test_file: str | None = None
    """A file to report on, in place of the test rows."""
    data_seed: NonNegativeInt = 0
    """Of the shuffle that splits the rows."""
    inputs: tuple[str, ...] = ()
    """The columns to predict from. By default all that can be used."""
    exclude: tuple[str, ...] = ()
    names: dict[str, str] = Field(default_factory=dict)
    """Variables' names, by their columns' titles."""
    sigma: str | None = None
    """The column of the target's error bars."""
    weights: str | None = None
    """The column that says how much each row counts."""
    loss: Literal["squared", "relative", "absolute"] = "squared"
    operators: tuple[str, ...] = ()
    """The functions that may appear. By default all."""
    guesses: tuple[str, ...] = ()
    """Formulas whose constants are fitted, and from which the search goes on."""

    @model_validator(mode="after")
    def _weighs_rows_once(self) -> Self:
        if self.sigma and (self.weights or self.loss == "relative"):
            raise ValueError("sigma weighs the rows already, so drop weights or the relative loss")
        return self
