"""Results as HTML, LaTeX and CSV."""
