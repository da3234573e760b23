"""These modules rewrite a formula without looking at data.

`simplify` gives its canonical form, `factoring` a shorter one, and `respelling` one with fewer
kinds of operator. `folding` makes sure that its text parses back. `plain_numbers` and `clutter` say
how hard its numbers are to read.
"""
