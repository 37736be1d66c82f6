"""Find the best tolls on a congested network."""
