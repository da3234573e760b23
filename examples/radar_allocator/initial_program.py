"""From the tracks to the powers."""

# EVOLVE-BLOCK-START
import numpy as np


def allocate(weight, variance_m2, along, across, total_w, floor_w):
    """Every target gets the floor, and the rest goes by a product of powers."""
    scores = weight**1.0 * variance_m2**0.1 * along**-0.1 * across**-0.1
    return floor_w + (total_w - floor_w * len(scores)) * scores / np.sum(scores)


# EVOLVE-BLOCK-END
