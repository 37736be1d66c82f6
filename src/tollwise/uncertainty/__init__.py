"""Risk: the revenue at fixed prices, when the inputs are uncertain. Start at `analysis.py`."""
