"""The report's maps, and the style that all of its figures share.

Every other chart is in the file of the section that shows it.
"""
