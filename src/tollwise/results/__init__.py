"""Equilibria as users see them: `Flows`, with its tables, skims and select-link analysis.

Start with `Assignment`, which solves a problem at given prices, and then read `flows.py`.
"""
