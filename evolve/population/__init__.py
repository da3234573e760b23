"""This package decides who survives and what to ask for next. It knows no kind of candidate.

`candidate` has the records: a Candidate and its Evaluation. `ranking` compares them by a run's
objectives. The `archive` keeps the survivors: the `front`, the leader on each case, and each
`island`, which is a MAP-Elites grid (Mouret and Clune, arXiv:1504.04909). The `policy` reads the
archive and picks the `parents` of each `request`, within the `tactics` that suit the kind.
"""
