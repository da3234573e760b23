"""From a config to a problem that is ready in a worker.

`source` says where the problem comes from, and `problems` builds and checks it. `loaded` holds it
with the tools that work on it, and `survey` sizes it up before the search.
"""
