"""In which order should one machine do its jobs? Replace this example with your own problem."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from evolve import Formula, Split

description = """One machine does 20 jobs, in order of the formula's score, highest first.
A job that ends after it is due costs its weight for each hour late. The loss is the mean cost."""

variables = {"hours": "how long the job takes", "weight": "cost per hour late", "due": "in hours"}

seeds = ["-due"]

gamma = 0.05  # Optional: a node must save this much loss to be worth its place.


@cache
def jobs(split: Split) -> NDArray[np.float64]:
    """Return the jobs' hours, weights and due times, with one row for each day.

    Each split has days of its own.
    """
    rng = np.random.default_rng(list(Split).index(split))
    days = 30 if split == "screening" else 300
    return np.array([rng.uniform(1, high, (days, 20)) for high in (10, 5, 100)])


def loss(formula: Formula, split: Split) -> float:
    """Return the mean cost of doing the jobs in the formula's order. Lower is better.

    `split` is screening, training, generalization or test.
    """
    hours, weight, due = jobs(split)
    order = np.argsort(-formula(hours=hours, weight=weight, due=due), kind="stable")
    hours, weight, due = np.take_along_axis(jobs(split), order[None], axis=2)
    return float(np.mean(weight * np.maximum(hours.cumsum(axis=1) - due, 0)))
