"""Limits that no prices can beat: cheap ones for every search, and branch and bound."""
