"""These modules compute a formula's values and derivatives on arrays.

`values` uses NumPy, for scoring. Fitting needs them thousands of times, so `gradients` runs the
formula's `bytecode` in a compiled `interpreter`, which takes exp, ln, tanh and powers from
`elementary`. `newton` holds the compiled step of a least-squares fit.
"""
