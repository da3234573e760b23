"""Who survives, and who becomes a parent.

`islands` keeps the survivors, and `front` the best of all time at each size. `parents` chooses
the parents, both of a mutant and of a request to a model. To all of them a `candidate` is only a
text, a size and a verdict.
"""
