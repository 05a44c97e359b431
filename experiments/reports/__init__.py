"""Results for people and for other programs: text, JSON and CSV."""
