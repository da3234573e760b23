"""This package scores a whole program by running its task's evaluator in a sandbox.

`task` finds a task's files, and `blocks` the parts of a program that may change. An `evaluation` is
done by the `runner`, a process without keys that has the heavy imports loaded. For each program it
forks a child, which enters the `sandbox` and goes through the evaluator's `stages`, while the
runner keeps `watch` over its limits and reads its `meter`. The child works in a private
`workspace`.
"""
