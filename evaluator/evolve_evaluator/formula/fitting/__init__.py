"""These modules fit a formula to data.

`least_squares` holds the Levenberg–Marquardt loop. `constants` fits a formula's constants, and
`frequencies` restarts that fit for sines and cosines. `cleaning` prunes the parts and rounds the
digits that a formula can do without, and `evidence` measures how well the data supports the result.
`shapes` describes how the remaining error depends on the variables.
"""
