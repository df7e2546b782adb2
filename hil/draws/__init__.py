"""The random machines, coils, defects and habits of which `envelope` makes scenarios."""
