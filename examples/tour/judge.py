"""This script checks a tour, and prints its length as a line of JSON."""

import json
import math
import sys
from pathlib import Path


def read_points(case: Path) -> list[tuple[float, ...]]:
    """Return the points of a case, whose first line holds their number."""
    return [tuple(map(float, line.split())) for line in case.read_text().splitlines()[1:]]


def read_tour(output: Path, count: int) -> list[int]:
    """Return the printed tour, or exit with the reason why it does not visit each point once."""
    indices = {str(index): index for index in range(count)}
    tour = []
    for word in output.read_text(errors="replace").split():
        if word not in indices:
            sys.exit(f"the output holds {word[:20]!r}: print only indices from 0 to {count - 1}")
        if indices[word] in tour:
            sys.exit(f"point {word} is visited twice: print each index once, also the first")
        tour.append(indices[word])
    if missing := set(range(count)) - set(tour):
        sys.exit(f"point {min(missing)} is never visited: print all {count} indices")
    return tour


def main() -> None:
    """Judge the output for the case, both named on the command line."""
    if len(sys.argv) != 3:
        sys.exit("usage: python judge.py CASE OUTPUT")
    points = read_points(Path(sys.argv[1]))
    tour = read_tour(Path(sys.argv[2]), len(points))
    length = sum(math.dist(points[tour[i - 1]], points[tour[i]]) for i in range(len(tour)))
    print(json.dumps({"length": round(length, 3)}))


if __name__ == "__main__":
    main()
