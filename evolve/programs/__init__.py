"""This package makes programs a kind of candidate, with all that the loop need not know of them.

`kind` is what the loop calls, and `summary` is what a run stores of its task. `prompts` writes the
request to a model. Workers do the `jobs`: `replies` reads a reply, which holds `edits` or, in one
of its `fences`, one of the `rewrites`. `tuning` changes a program's numbers without a model.
`judging` checks each program and has the task's evaluator score it, in the sandbox. `source` finds
the task's files, and `survey` sums the task up, once its `starts` are evaluated.
"""
