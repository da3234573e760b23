"""This package makes formulas a kind of candidate, with all that the loop need not know of them.

`kind` is what the loop calls, and `summary` is what a run stores of its problem. Workers do the
`jobs`, each of which fills a `batch`. `exactness` ends a search that has found a table's law.
The folders hold one concept each:

- `loading` finds the problem, checks it, and sizes it up.
- `prompting` writes the requests to a model, and reads the formulas out of its replies.
- `variation` makes formulas from others, without a model.
- `regression` makes formulas from a table's data.
- `scoring` takes each through the evaluator's cascade, and fits and tidies it on the way.
"""
