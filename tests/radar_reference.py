"""The six scenarios that were worked out independently, with dense 4×4 matrices."""

import json

import numpy as np

from evolve_evaluator.radar.scenarios import Budgets, Scenarios, Tracks
from tests.support import DATA

REFERENCE = json.loads((DATA / "reference.json").read_text())
SCENES = REFERENCE["scenes"]


def scenario_of(scene):
    covariance = np.array(scene["covariance"])
    tracks = Tracks(
        *(np.array(scene[name]) for name in ("range_m", "azimuth_deg", "rcs_m2", "weight")),
        *(covariance[:, i, j].copy() for i, j in ((0, 0), (0, 2), (2, 2))),
    )
    powers = (np.array([scene[name]]) for name in ("total_power_w", "min_power_w"))
    return Scenarios(tracks, Budgets(np.array([0, len(covariance)]), *powers))
