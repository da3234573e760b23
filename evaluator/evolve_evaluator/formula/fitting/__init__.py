"""Fitting a formula to data: its constants, and the parts and digits that it can do without."""
