"""The radar problem shares one radar's power among tracked targets.

It follows Hou, Pu, Yan, Zhou and Liu, arXiv:2605.01794. A formula scores each target from its
features, a transform turns the scores into powers, and the loss is the gap to the exact optimum.
Scenarios lie end to end in flat arrays, so a formula is evaluated once for all of them.
"""
