"""Formulas as a kind of candidate: all that the loop does not need to know about them.

`kind` is what the loop calls. `prompts` writes the request to a model, with what `explaining` finds
out about its parent, and `replies` reads the formulas out of its reply. `mutation` makes formulas
without a model. `judging` takes each through the evaluator's cascade, which scores it, and has the
`fitter` work on it between the layers. `source` and `problems` find and load the user's problem,
and `survey` sizes it up at the start. All but the prompts runs in a worker.
"""
