"""Observer design and observability analysis."""
