"""This is the contract between the search and a problem for formulas.

`Problem` has the four members that every problem must have. The other protocols group what it may
add, each member with its default. `FullProblem` joins them all, and is what the search works with.
"""

from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from functools import cached_property
from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike

from evolve_evaluator.files.columns import Column
from evolve_evaluator.formula import Array, Formula
from evolve_evaluator.formula.fitting.constants import Sample
from evolve_evaluator.formula.fitting.evidence import Evidence
from evolve_evaluator.formula.syntax.operators import DEFAULT_OPERATORS


class Split(StrEnum):
    """A Split names the data that a loss is asked for. Each equals its name as a string."""

    SCREENING = "screening"
    """Layer 2 uses this data, which should be small and quick."""
    TRAINING = "training"
    """Layer 3 uses this data. Constants are fitted on it and on the screening data."""
    GENERALIZATION = "generalization"
    """Layer 4 uses this data. It takes part in selection, but never in fitting."""
    TEST = "test"
    """Reported figures come from this data. No selection sees it."""
    TEST_GENERALIZATION = "test_generalization"
    """This is a second test set, asked only of a problem that sets `has_test_generalization`."""


Contender: TypeAlias = str | Callable[[Split], float]
"""A contender is a formula, or a function that gives the loss of a method that is no formula."""


class Problem(Protocol):
    """A Problem says what a formula is for and scores it. Any object will do, a module included."""

    @property
    def description(self) -> str:
        """Return the task in words, for the prompt."""

    @property
    def variables(self) -> Mapping[str, str]:
        """Return the meaning of each variable, by its name."""

    @property
    def seeds(self) -> Sequence[str]:
        """Return the formulas to start from."""

    def loss(self, formula: Formula, split: Split) -> ArrayLike:
        """Score a formula; lower is better. It may call `formula(**arrays)` any number of times.

        Return one number, or one for each scenario in a fixed order. The search uses their mean.
        """


class Constrained(Protocol):
    """A problem may restrict a formula's operators, and say where the formula must be finite.

    It may also set `gamma`, `screening_limit`, `training_limit`, `penalty` and `min_gain`, which
    `rules.Rules` explains.
    """

    operators: Sequence[str] = DEFAULT_OPERATORS
    gamma: float | None = None
    screening_limit: float | None = None
    training_limit: float | None = None
    penalty: float | None = None
    min_gain: float | None = None

    @cached_property
    def domains(self) -> Mapping[str, tuple[float, float]]:
        """Return each variable's lowest and highest value. A formula must be finite in between."""
        return {}


class Accelerated(Protocol):
    """A problem may offer shortcuts that make the search quicker."""

    sample: Callable[[Split], Sample] | None = None
    """This gives the screening or the training data, so that constants are fitted by gradient."""
    fingerprint: Callable[[Formula], ArrayLike] | None = None
    """This gives an array that is equal for formulas that act alike, to skip repeats."""


class Reported(Protocol):
    """A problem may add to what people and models are told."""

    baselines: Mapping[str, Contender] = {}
    """The result is shown beside these, each under its name."""
    has_test_generalization: bool = False
    """This says whether `loss` also takes the second test split."""
    diagnose: Callable[[Formula], Mapping[str, float | str]] | None = None
    """This says where a formula loses, with a loss or a sentence under each label."""
    expertise: str | None = None
    """The model is cast as an expert in this field."""
    percent: bool = False
    """This says whether losses are shown as percentages."""
    notices: Sequence[str] = ()
    """The user is shown these lines when the problem is loaded."""


class Vetted(Protocol):
    """A built-in problem may keep formulas that are unsafe to deploy out of the result."""

    vet: Callable[[Formula, float], None] | None = None
    """Given a formula and its training loss, this raises a `FormulaError` if it is unfit."""
    vetting: str = ""
    """This says what `vet` asks, for the prompt."""
    proven_mutants: bool = False
    """This says whether mutants must pass the domain check without the `domain_points`."""

    @cached_property
    def domain_points(self) -> Mapping[str, Array]:
        """Return realistic values of the variables, at which a formula is checked to be finite.

        They are used if the formula cannot be proven finite over all of `domains`. Those intervals
        also allow combinations of values that never occur together.
        """
        return {}


class Inspected(Protocol):
    """A built-in problem may let the search and the model look further into its data."""

    overview: Callable[[], str] | None = None
    """This sums up the data, for the prompt."""
    worst_cases: Callable[[Formula, Sequence[str]], str] | None = None
    """This lists where a formula loses most, with the values of the named variables there."""
    test_figures: Callable[[str], Mapping[str, float | None]] | None = None
    """This measures further figures on the test data, for a formula or a baseline's name."""
    unaveraged_test_loss: Callable[[Formula], Array] | None = None
    """This gives the loss of each test scenario, where `loss` gives only their mean."""

    @cached_property
    def judged_inputs(self) -> Mapping[str, Array]:
        """Return each variable's values on all the data by which formulas are selected.

        The test data is not included.
        """
        return {}

    @cached_property
    def whole_sample(self) -> Sample | None:
        """Return all the training data, or None if the training sample already holds it all.

        It is used where a formula's constants are fitted to high precision.
        """
        return None

    @cached_property
    def guiding_sample(self) -> Sample | None:
        """Return the data on which the loss's gradient is computed to steer mutations.

        None means that the screening sample is used.
        """
        return None


class Tabular(Protocol):
    """A built-in problem may be a table, in which a formula predicts one column from the others."""

    evidence: Evidence | None = None
    """This weighs a formula's length against its fit to the rows."""
    columns: Mapping[str, Column] = {}
    """Each variable is read from this column of a file."""
    guesses: Sequence[str] = ()
    """These formulas are fitted, and then join the seeds."""


class FullProblem(Constrained, Accelerated, Reported, Vetted, Inspected, Tabular, Protocol):
    """A FullProblem has every member of the contract. A subclass inherits the defaults."""

    description: str
    variables: Mapping[str, str]
    seeds: Sequence[str]

    def loss(self, formula: Formula, split: Split) -> ArrayLike:
        """Score a formula; lower is better."""


def _members_of(*protocols: type) -> tuple[str, ...]:
    return tuple(name for each in protocols for name in vars(each) if not name.startswith("_"))


REQUIRED_MEMBERS = _members_of(Problem)
USER_MEMBERS = _members_of(Problem, Constrained, Accelerated, Reported)
"""These are taken from a user's problem."""
BUILT_IN_MEMBERS = _members_of(Vetted, Inspected, Tabular)
"""These are taken only from built-in problems: a user's `columns` may mean something else."""
