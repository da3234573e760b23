"""This package reads and checks a run's settings.

`schema` has every key, `loading` reads a TOML file, and `overrides` applies a command's flags.
`lifecycle` opens the whole config, and hands each part of the search its own section.
"""
