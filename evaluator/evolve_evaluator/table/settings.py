"""This module declares a config's `[table]` section."""

from typing import Literal, Self

from pydantic import Field, NonNegativeInt, model_validator

from evolve_evaluator.settings import Settings


class TableSettings(Settings):
    """TableSettings say which table to read, which column to predict, and how errors count."""

    file: str | None = None
    """The table is read from this text file or workbook."""
    sheet: str | None = None
    """This names or numbers a workbook's sheet. The default is the first that has the target."""
    target: str | None = None
    """This is the column to predict."""
    describe: str = ""
    """This tells the model what the data means."""
    test_file: str | None = None
    """Test figures come from this file, in place of the table's own test rows."""
    data_seed: NonNegativeInt = 0
    """This seeds the shuffle that splits the rows."""
    inputs: tuple[str, ...] = ()
    """These are the columns to predict from. The default is all that can be used."""
    exclude: tuple[str, ...] = ()
    """These columns are never inputs."""
    names: dict[str, str] = Field(default_factory=dict)
    """This maps a column's title to the name of its variable."""
    sigma: str | None = None
    """This column holds the target's error bars."""
    weights: str | None = None
    """This column says how much each row counts."""
    loss: Literal["squared", "relative", "absolute"] = "squared"
    """Errors are squared, squared after division by the target, or taken by their magnitude."""
    operators: tuple[str, ...] = ()
    """Only these functions may appear. The default is all."""
    guesses: tuple[str, ...] = ()
    """The constants of these formulas are fitted, and the search goes on from them."""

    @model_validator(mode="after")
    def _weighs_rows_once(self) -> Self:
        if self.sigma and (self.weights or self.loss == "relative"):
            raise ValueError("sigma weighs the rows already, so drop weights or the relative loss")
        return self
