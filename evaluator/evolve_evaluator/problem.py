"""What a problem provides. Any object will do, a module included."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Protocol

from evolve_evaluator.formula import Formula


class Split(StrEnum):
    """Which data a loss is asked for. Each equals its name as a string."""

    SCREENING = "screening"
    """Layer 2: small and quick."""
    TRAINING = "training"
    """Layer 3. Constants are fitted on this and on screening."""
    GENERALIZATION = "generalization"
    """Layer 4: takes part in selection, never in fitting."""
    TEST = "test"
    """For reported figures. No selection sees it."""
    TEST_GENERALIZATION = "test_generalization"
    """Asked only of a problem that sets `has_test_generalization`."""


class Problem(Protocol):
    """The four required members. These others are used where a problem has them:

    operators                   the operator names allowed, if not the paper's twelve
    gamma                       the price of a node, in units of loss
    screening_limit, training_limit, penalty, min_gain    see `cascade.Rules`
    baselines                   name -> a formula, or a function from a split to a loss
    domains                     variable -> (lowest, highest); formulas must be finite there
    sample(split)               a `fitting.Sample`, so that constants are fitted by gradient
    fingerprint(formula)        an array that is equal for formulas that act alike
    diagnose(formula)           label -> a loss or a sentence, for people and for the model
    has_test_generalization     whether there is a second test set
    notices                     lines to show the user when the problem is loaded
    expertise                   the field in which the model is cast as an expert
    percent                     whether to show losses as percentages

    Only the built-in problems have these:

    judged_inputs               the variables' values on all the data that selection sees
    domain_points               values that keep the variables' relations, for the domain check
    proven_mutants              whether mutants must pass that check without those values
    whole_sample                all of the training data, to fit a model's formula closely
    guiding_sample              a `Sample` on which to propose changes, if not the screening one
    vet(formula, train_loss)    raises a `FormulaError` for a formula that is unfit to deploy
    vetting                     what that asks, for the prompt
    test_figures(text)          name -> a further figure, for a formula or a baseline's name
    evidence                    an `Evidence`, if the samples have a `target` to find the law of
    columns                     variable -> the `Column` of a file that it is read from
    guesses                     formulas that are fitted, and then join the seeds
    overview()                  the data in brief, for the prompt
    worst_cases(formula, names) where it loses most, with those variables and the outputs wanted
    """

    @property
    def description(self) -> str:
        """The task, for the prompt."""

    @property
    def variables(self) -> Mapping[str, str]:
        """Each variable's name and meaning."""

    @property
    def seeds(self) -> Sequence[str]:
        """Formulas to start from."""

    def loss(self, formula: Formula, split: Split) -> float:
        """Lower is better. May call `formula(**arrays)` any number of times."""


MEMBERS = (
    *("description", "variables", "seeds", "loss", "operators", "baselines", "domains"),
    *("gamma", "screening_limit", "training_limit", "penalty", "min_gain"),
    *("sample", "fingerprint", "diagnose", "has_test_generalization"),
    *("notices", "expertise", "percent"),
)
"""Every name that is looked for in a problem."""
