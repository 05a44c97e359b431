"""Which powers to measure: down a waterfall, or towards a target error rate."""
