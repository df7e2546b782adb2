"""Pages for people: the offline report of a run, and the live view of a daemon."""
