"""Starts a worker. Under this name, a pool that the user's code spawns does not import it."""

from evolve.workers.child import main

main()
