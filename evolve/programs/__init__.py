"""Whole programs as a kind of candidate: all that the loop does not need to know about them.

`kind` is what the loop calls. `prompts` writes the request to a model. `replies` reads its reply,
which holds `edits` or one of the `rewrites`. `tuning` changes a program's numbers without a model.
`judging` checks each program and has the task's evaluator score it, in the sandbox. `source` finds
the task's files, and `survey` tries the starting program. All but the prompts runs in a worker.
"""
