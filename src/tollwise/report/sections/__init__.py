"""The sections of the report, one to a file.

A section is a function that returns HTML, or an empty string if it does not apply to the result. It
places its figures through a `page.Figures`, from which `tollwise.figures` also takes them.
"""
