"""These modules write the request that asks a model for a better program.

`prompts` fills the templates, and `comparisons` sets one program against another. Where the files
do not fit, `outline` finds their definitions, `focus` ranks those, and `excerpts` picks among them.
"""
