"""Reading a stored run, which executes nothing from it, and laying it out.

`reading` opens it, `presentation` knows what differs between formulas and programs, and the rest
makes tables and plots.
"""
