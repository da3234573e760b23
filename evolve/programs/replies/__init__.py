"""These modules turn a model's reply into the program that it means.

`reading` is the way in. A reply holds `edits` or, in one of its `fences`, one of the `rewrites`.
"""
