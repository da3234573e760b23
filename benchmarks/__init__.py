"""These benchmarks give every figure in docs/figures.md. Run `make bench` on a quiet machine.

Nothing else should run beside them.
"""
