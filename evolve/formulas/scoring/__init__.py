"""These modules give a formula its evaluation during a search.

`judging` takes it through the cascade, and has the `fitter` work on it between the layers, with as
much `effort` as the run can afford. `verdicts` turns the cascade's result into the loop's record.
"""
