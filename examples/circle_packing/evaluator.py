"""This evaluator checks a packing in whole numbers, so that no rounding can hide an overlap."""

import itertools
import math
import runpy

COUNT = 26


def evaluate(program_path: str) -> dict[str, float | str]:
    """Score the program's packing by the sum of its radii, or by 0 if it breaks a rule."""
    packed = runpy.run_path(program_path)["pack"]()
    circles = [tuple(float(number) for number in circle) for circle in packed]
    if fault := find_fault(circles):
        return {"combined_score": 0.0, "error": fault}
    radii = [radius for _, _, radius in circles]
    return {"combined_score": math.fsum(radii), "smallest": min(radii), "largest": max(radii)}


def find_fault(circles: list[tuple[float, ...]]) -> str | None:
    """Describe the first rule that the circles break, or return None if they break none."""
    if len(circles) != COUNT or any(len(circle) != 3 for circle in circles):
        return f"pack() must give {COUNT} circles, each as (x, y, radius)"
    if not all(0 <= number <= 1 for circle in circles for number in circle):
        return "every coordinate and radius must lie between 0 and 1"
    # Each number is a fraction over a power of two, so the largest denominator serves all.
    ratios = [[number.as_integer_ratio() for number in circle] for circle in circles]
    side = max(denominator for circle in ratios for _, denominator in circle)
    exact = [
        [numerator * (side // denominator) for numerator, denominator in circle]
        for circle in ratios
    ]
    for index, (x, y, r) in enumerate(exact):
        if (excess := r - min(x, y, side - x, side - y)) > 0:
            return f"circle {index} crosses the edge by {excess / side:.3g}"
    for (i, (x, y, r)), (j, (u, v, s)) in itertools.combinations(enumerate(exact), 2):
        if (excess := (r + s) ** 2 - (x - u) ** 2 - (y - v) ** 2) > 0:
            return f"circles {i} and {j} overlap by about {excess / (2 * (r + s) * side):.3g}"
    return None
