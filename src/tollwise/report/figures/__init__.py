"""The figures of the report. Each is a plain Plotly dictionary, which is quick to make."""
