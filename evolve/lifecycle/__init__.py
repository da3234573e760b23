"""A run from start to end: checking its inputs, starting, resuming, rescoring and interrupting.

This is the one place that takes the config apart, picks the kind of candidate, and wires the
workers, the models and the store to the loop.
"""
