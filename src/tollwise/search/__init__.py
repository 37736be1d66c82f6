"""The leader: search methods, the driver that budgets them, and the proof."""
