"""This module starts a worker.

It is named `__main__` so that a process pool that the user's code spawns does not import it.
"""

from evolve.workers.child import main

main()
