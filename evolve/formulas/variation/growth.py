"""This module chooses among ways to grow a formula by the gain that its derivatives predict.

One linear model of the loss ranks dozens of new terms for the price of trying one.
"""

import numpy as np

from evolve_evaluator.formula import Expr
from evolve_evaluator.formula.fitting.constants import Sample
from evolve_evaluator.formula.numeric.gradients import Tape, compiled_values
from evolve_evaluator.formula.syntax.tree import Place, call, replace, subtrees


def best_growth(
    tree: Expr, place: Place, node: Expr, terms: list[Expr], as_factor: bool, sample: Sample
) -> Expr | None:
    """Return the most promising replacement for `node`, which stands at `place` in `tree`.

    It is `node * term**c` if `as_factor`, and otherwise `node + c*term`, with one of the `terms`
    and a first value for c. The result is None if no term promises a gain, or `tree` is not finite.
    """
    # The derivative by a zero added to the node is the derivative by the node.
    probed = replace(tree, place, call("+", 0.0, node))
    # That zero's row in the Jacobian follows those of the constants to its left.
    row = sum(1 for at, part in subtrees(tree) if isinstance(part, float) and at < place)
    tape = Tape(probed, sample.inputs)
    values = tape.forward(tape.constants)
    if not np.isfinite(values).all():
        return None
    jacobian = tape.jacobian()

    changes = np.empty((len(terms), len(values)))
    for index, term in enumerate(terms):
        changes[index] = compiled_values(term, sample.inputs)
    if as_factor:
        changes = np.log(changes) * compiled_values(node, sample.inputs)
    changes *= jacobian[row]
    changes[~np.isfinite(changes.sum(axis=1))] = 0.0
    known = np.delete(jacobian, row, axis=0)
    residuals, matrix = sample.linearize(values, np.concatenate([known, changes]))

    # Only what the present constants cannot do by themselves counts as a gain.
    norms = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    matrix /= np.where(norms > 0, norms, 1.0)[:, None]
    old, new = matrix[: len(known)], matrix[len(known) :]
    overlap = old @ new.T
    explained = np.linalg.solve(old @ old.T + 1e-9 * np.eye(len(known)), overlap)
    slope = new @ residuals - (old @ residuals) @ explained
    novelty = 1 + 1e-6 - np.einsum("ij,ij->j", overlap, explained)
    gains = np.nan_to_num(slope * slope / novelty)
    best = int(gains.argmax())
    if not gains[best] > 0:
        return None
    # The weight assumes that the other constants stay, so the start is no worse than the parent.
    weight = -float(slope[best] / norms[len(known) + best])
    if as_factor:
        return call("*", node, call("pow", terms[best], weight))
    return call("+", node, call("*", weight, terms[best]))
