"""This package makes new formulas from old ones, without a model.

`mutation` changes a tree at random, and `growth` uses derivatives to pick the most promising of
many new terms. `powers` chooses anew which variables a formula's products hold: `skeleton` parts
those products from the rest of the formula, and `exponents` fits their powers.
"""
