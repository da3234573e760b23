"""Child processes that end with their parent, and take all that they started with them.

`children` starts and kills them. Between parent and child stands a `keeper`, which clears up when
either one ends. `descendants` finds, weighs and kills all that lies below a process.
"""
