"""Scores a program. It checks the program's answer itself, and trusts no figure from it."""

import random
import runpy

JOBS, DAYS = 20, 50


def evaluate(program_path: str) -> dict[str, float | str]:
    """Higher is better. The model sees every metric, texts too."""
    return _score(program_path, seed=0)


def evaluate_test(program_path: str) -> dict[str, float | str]:
    """Optional: for the report, on days that the search never sees."""
    return _score(program_path, seed=1)


def _score(program_path: str, seed: int) -> dict[str, float | str]:
    schedule, rng = runpy.run_path(program_path)["schedule"], random.Random(seed)
    cost, late = 0.0, 0
    for _ in range(DAYS):
        hours, weight, due = ([rng.uniform(1, high) for _ in range(JOBS)] for high in (10, 5, 100))
        order = list(schedule(hours[:], weight[:], due[:]))
        if sorted(order) != list(range(JOBS)):
            return {"combined_score": 0.0, "error": f"{order} does not hold each job once"}
        clock = 0.0
        for job in order:
            clock += hours[job]
            cost += weight[job] * max(0.0, clock - due[job])
            late += clock > due[job]
    return {"combined_score": -cost / DAYS, "late_jobs_a_day": late / DAYS}
