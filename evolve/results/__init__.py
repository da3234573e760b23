"""Reading a stored run, which executes nothing from it, and laying it out.

`reading` opens it. `formulas` and `programs` each give the `presentation` of their kind, and the
rest makes tables and plots.
"""
