"""Finding a formula for one column of a CSV file from its other columns."""
