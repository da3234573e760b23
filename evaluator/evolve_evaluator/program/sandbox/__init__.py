"""These modules decide what an evaluation may touch, and hold its process to that.

`confinement` builds the sandbox and enters it, with what is `readable` of the system, Python's
`modules`, and the `gpus` if they are asked for. `namespaces` adds Linux's read-only mounts.
`denials` tells from an error which setting would have allowed the access.
"""
