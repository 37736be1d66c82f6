"""Small tools that every other package uses, and that know nothing about traffic.

They are the errors, the units, the formats of numbers and tables, safe writing of files, and the
limits of this machine.
"""
