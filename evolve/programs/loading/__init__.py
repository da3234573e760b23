"""These modules find a task, and try it before the search.

A `source` locates the files that its `patterns` name, and a `function_source` has a Python
`function` instead. Both give `materials`, whose `starts` the `survey` evaluates.
"""
