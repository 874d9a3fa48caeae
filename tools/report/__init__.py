"""Presents results: in the terminal, and as HTML, CSV, Markdown, LaTeX, JUnit and animation."""
