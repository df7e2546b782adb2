"""From the outside world to sample blocks."""
