"""These modules turn a model's reply into the program that it means.

`reading` is the way in. A reply's `changes` are `edits` or, in its `fences`, `rewrites`. Each may
stand under one of the program's `paths`. Of several fences, `choosing` picks one.
"""
