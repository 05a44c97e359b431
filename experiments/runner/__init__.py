"""The Monte Carlo runner: batches of frames on workers, with checkpoints."""
