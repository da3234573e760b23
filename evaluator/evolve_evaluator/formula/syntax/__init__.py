"""A formula's form: its `tree`, its `operators`, and the way from text to tree and back.

`parsing` reads what people and models type. `printing` writes text that parses to the same tree.
"""
