"""This package proposes formulas for a table by regression on its data, without a model.

Many families of formulas become linear problems in the right coordinates: a product of powers is a
line in logarithms. Least squares can then search a whole family at once, where mutation would try
its members one by one. A *proposer* is a function that does so for one family, and knows no
particular law. Its formulas go through the same cascade as all other candidates.

    schedule     is the way in: it picks a batch's proposer, and the rows and columns that it sees
    data         holds that regression problem, and the linear algebra that the proposers share
    finalists    fits and cleans a proposer's many rough formulas, and keeps the best few

There are three proposers:

    products     finds products of powers of the columns and of `factors`, which are simple
                 functions of the `arguments` that can be made from the columns
    sums         finds sparse sums of `terms`, for the target or one of its `transforms`
    ratios       finds ratios of two polynomials; like `sums`, it drops terms with `subsets`

Two modules hand them a smaller problem:

    symmetry     merges or removes columns, guided by the slopes of a smooth `surrogate`
    separation   holds part of the best formula fixed, and solves for the remainder
"""
