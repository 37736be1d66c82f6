"""The followers: warm-started equilibrium, and its sensitivity to prices."""
