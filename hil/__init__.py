"""The simulated drive and the benches built on it."""
