"""Figures, and the page that holds them. Figures are plain Plotly dictionaries until asked for."""
