"""An example to replace with your own. Only the lines between the markers are changed."""


# EVOLVE-BLOCK-START
def schedule(hours: list[float], weight: list[float], due: list[float]) -> list[int]:
    """The numbers of the jobs, in the order in which to do them."""
    return sorted(range(len(due)), key=lambda job: due[job] + 0.5 * hours[job] - 0.5 * weight[job])


# EVOLVE-BLOCK-END
