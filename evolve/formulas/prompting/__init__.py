"""These modules talk to a model about formulas.

`prompts` writes a request, with what `explaining` finds out about its parent. `grammar` holds a
small model to the formula language. `replies` reads the formulas out of an answer, `latex` too.
"""
