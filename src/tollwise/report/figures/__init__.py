"""The report's maps and larger charts, and the style that all of its figures share."""
