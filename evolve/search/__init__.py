"""This is the one loop: ask for candidates, have them judged, and keep the best, within a budget.

`controller` runs it. `model_calls` is its side that sends the policy's `requests` to the `ensemble`
of models and saves their replies, and `state` records each outcome in the store. The loop knows a
candidate only by its evaluation. For the rest it calls a `kind.Kind`, which `evolve.formulas` and
`evolve.programs` implement, and whose jobs report their `outcomes`.
"""
