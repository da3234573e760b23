"""This package reads a stored run, which executes nothing from it, and lays it out.

`reading` opens a run. `formulas` and `programs` each give the `presentation` of their kind, which
turns stored candidates into public `records`. `gains` says how the best compares with the start,
and `warnings` why it may deserve a second look. The rest makes tables and plots.
"""
