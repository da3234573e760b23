"""This package scores a whole program by running its task's evaluator or command in a sandbox.

An `evaluation` of a `task` is done by the `runner`, a process without keys that has the heavy
imports loaded and follows a `plan`. It builds each program in a private `workspace`. By `forking`
it starts a child for each case, which enters the `sandbox` and goes through the evaluator's
`stages` or runs one of the `commands`. The runner keeps `watch` over the child's limits, and reads
its `meter`. The child's `outcome` comes back among the runner's `answers`. An evaluator's own
slow `imports` are done once, in a sandboxed process that then forks the children. The `caches`
that the start fills are there for every program. By `spawning`, one sandboxed process starts a
program's command for all its cases. The runner talks to such processes in `messages`.
"""
