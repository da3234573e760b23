"""These modules let a worker pay only once for the slow imports at the top of an evaluator.

The runner's `importer` starts a sandboxed process that goes through the evaluator's `opening`. If
that leaves nothing that a fork would lose or share, the process is `kept`, and forks for each
evaluation. It gives each one new seeds for the random `generators` that a new import would.
"""
