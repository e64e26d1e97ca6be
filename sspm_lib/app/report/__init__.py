"""HTML reports, and the wording that they share with the terminal."""
