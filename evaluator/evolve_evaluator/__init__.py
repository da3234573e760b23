"""This package scores candidates, and knows nothing about the search.

`problem` says what a problem provides, and `cascade` passes a formula through the four layers: that
is where a formula gets its losses. `formula` is the language, and `radar` and `table` are the
built-in problems. `program` has a whole program scored by its task's evaluator, in a sandbox.
"""
