"""The operator's decisions: each price, and the set of prices that may be chosen together.

Start with `Price`, in `price.py`.
"""
