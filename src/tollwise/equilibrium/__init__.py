"""The lower level of the bilevel problem: how travellers respond to any prices.

`lower_level.py` is the interface that a search uses. `period.py` implements it for one period, on
top of a solver from `tollwise.assignment`, and `multiperiod.py` adds up several periods.
"""
