"""What the commands report without simulating: `show`, `predict` and `explain`."""
