"""Candidates proposed from a table's data, by linear algebra. None of it knows any one law.

`products`, `sums` and `ratios` each turn one family of formulas into a linear problem. `symmetry`
and `separation` make a smaller problem for them. `schedule` says which works in which batch, and
its candidates go through the same cascade as all others.
"""
