"""This package keeps a run's folder and its SQLite database, which are the run's whole state.

`folders` finds, makes and locks runs, `engine` opens a database, and `database` reads and writes
the `records` in it. `migrations` brings a run of an older format up to today's `schema`.
"""
