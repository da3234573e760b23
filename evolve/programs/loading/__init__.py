"""These modules find a task, and try it before the search.

`source` locates its files. The `survey` sums the task up, once its `starts` are evaluated.
"""
