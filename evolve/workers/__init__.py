"""Evaluations run in worker processes that can be killed, on this machine or on a Dask cluster.

A `pool` takes jobs, and gives them to workers that have each loaded the problem from its `source`.
The user's code runs only there. A worker writes the candidate that it is on into its `heartbeat`,
so that when it hangs, crashes or outgrows its memory, that one candidate takes the blame and the
rest of its job is done by a new worker.
"""
