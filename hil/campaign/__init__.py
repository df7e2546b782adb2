"""Many cases through the detector: simulated drives from the envelope, or a fleet's recordings."""
