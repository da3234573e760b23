"""These modules write the request that asks a model for a better program."""
