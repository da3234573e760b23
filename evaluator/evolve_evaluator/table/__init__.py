"""This package is the problem of finding a formula for one column of a table from the others.

`problem` is what the search sees, and `settings` is its section of the config. `loading` turns a
file into columns of numbers, of which `choosing` picks the inputs. `rows` computes the loss,
`precision` tells how low rounding lets it go, and `overview` sums the data up for a model.
"""
