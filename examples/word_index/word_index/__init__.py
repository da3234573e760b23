"""This package finds words and phrases in documents."""
