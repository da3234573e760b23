"""Showing that a formula is finite wherever its variables can lie.

`intervals` bounds a formula's values by interval arithmetic, and `check` decides from those bounds.
"""
