"""These modules check that a formula is finite wherever its variables can lie.

`intervals` bounds a formula's values by interval arithmetic. `check` decides from those bounds, and
tries the formula on points where they leave a doubt.
"""
