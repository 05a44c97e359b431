"""A design, with its access, its power limit and its channel model."""
