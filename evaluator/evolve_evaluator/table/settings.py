"""A config's `[table]` section."""

from pydantic import NonNegativeInt

from evolve_evaluator.settings import Settings


class TableSettings(Settings):
    file: str | None = None
    """The CSV file."""
    target: str | None = None
    """The column to predict."""
    describe: str = ""
    """What the data means, for the model."""
    test_file: str | None = None
    """A CSV file to report on, in place of the test rows."""
    data_seed: NonNegativeInt = 0
    """Of the shuffle that splits the rows."""
