"""The one loop: ask for candidates, have them judged, and keep the best, until the budget ends.

`controller` runs it, and `model_calls` is its side that talks to models. It knows a candidate only
as text, a size and a verdict. A `kind.Kind` supplies the rest.
"""
