"""These modules give each evaluation a private, writable copy of its task's folder.

A `snapshot` of the task is taken once. Evaluations work in a `view`, which is restored from the
snapshot after each. `layout` arranges those folders, and `placing` says where the candidate goes.
"""
