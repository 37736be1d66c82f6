"""Risk analysis: the revenue at fixed prices, with uncertain inputs. Start at `analysis.py`."""
