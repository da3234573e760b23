"""What a formula is worth: the language, the problems, and the cascade that joins them.

Nothing here knows about the search.
"""
