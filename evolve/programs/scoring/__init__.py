"""These modules pass a program through the four layers, and rank it against the best.

`judging` is the way in, and does layer 1. The `cascade` does the others, on a `bench` that runs
the cases. `readings` are the objectives' values in each result, and `feedback` words them. A
would-be best then enters a `contest`, and the `final` one is measured afresh against the start.
"""
