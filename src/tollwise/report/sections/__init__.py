"""The sections of the report, with a file for each subject.

A section is a function that returns HTML, or an empty string if it does not apply to the result. It
places its figures through a `page.Figures`, from which `tollwise.figures` also takes them.
"""
