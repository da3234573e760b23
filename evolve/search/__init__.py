"""The one loop: ask for candidates, have them judged, and keep the best, until the budget ends.

`controller` runs it. `model_calls` is its side that sends `requests` to the `ensemble` of models
and saves their replies, and `state` records each outcome in the store. The loop knows a candidate
only as a text, a size and a verdict. For the rest it calls a `kind.Kind`, which `evolve.formulas`
and `evolve.programs` implement.
"""
