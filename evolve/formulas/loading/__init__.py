"""These modules lead from a config to a problem that is ready in a worker.

`source` says where the problem comes from: `objects` sends one that was made in a script, and
`user_problem` runs a file. `problems` builds it, and `members` checks a user's against the
contract. `loaded` holds it with its tools, and `survey` sizes it and its `inputs` up.
"""
