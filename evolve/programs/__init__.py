"""This package makes programs a kind of candidate, with all that the loop need not know of them.

`kind` is what the loop calls, and `summary` is what a run stores of its task. `loading` finds and
tries the task, and `prompting` writes the request to a model. Workers do the `jobs`: they read
`replies`, or try `tuning` a program's numbers without a model, and pass each new program on to
`scoring`, which guards against `noise`.
"""
