"""These modules pass a program through the four layers, and rank it against the best."""
