"""These modules compute a formula's values and derivatives on arrays.

`values` uses NumPy, for scoring. Fitting needs them thousands of times, so `gradients` runs the
formula's `bytecode` in a compiled `interpreter`.
"""
