"""These modules define a formula's form, and turn text into trees and back.

`tree` holds the data structure and the ways to walk it, and `operators` lists what a node may
compute. `parsing` reads what people and models type. `printing` writes text that parses to the same
tree.
"""
