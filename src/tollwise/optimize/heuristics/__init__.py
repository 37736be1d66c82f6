"""The parts from which the global stages of a search are built. None gives a guarantee."""
