"""This package runs child processes that end with their parent, along with all they started.

`children` starts and kills them. Between parent and child stands a `keeper`, which clears up when
either one ends. `descendants` finds all the processes below one, measures their memory and kills
them.
"""
