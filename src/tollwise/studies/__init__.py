"""Analyses that take many equilibria, but are not searches for the best prices.

`surface.py` maps the objective over one or two prices, `exploring.py` samples it around a solution
for the report, and `risk` finds the distribution of revenue when inputs are uncertain.
"""
