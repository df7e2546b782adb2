"""Commands that need the simulated drive."""
