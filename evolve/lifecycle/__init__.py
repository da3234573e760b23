"""This package takes a run from start to end: it checks, starts, resumes, rescores and stops it.

This is the one place that takes the config apart, picks the kind of candidate, and wires the
workers, the models and the store to the loop.
"""
