"""What each table of results means, and how it is printed: as text, LaTeX, HTML, JSON or CSV."""
