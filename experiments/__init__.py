"""Studies, Monte Carlo runs, gap searches, results files and plots."""
