"""Studies as people write them: their text, their keys and the grid that they sweep."""
