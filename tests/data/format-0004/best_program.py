"""An example to replace with your own. Only the lines between the markers are changed."""


# EVOLVE-BLOCK-START
def schedule(hours, weight, due):
    return sorted(range(len(due)), key=lambda j: due[j] + 4.0 * hours[j] / weight[j])
# EVOLVE-BLOCK-END
