"""Making new formulas from old ones, without a model.

`mutation` changes a tree at random, and `growth` lets derivatives pick among such changes. `powers`
keeps a formula's `skeleton` and fits the `exponents` of its products anew.
"""
