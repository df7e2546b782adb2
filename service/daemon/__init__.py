"""The daemon. A sample passes through ingest.py, ring.py, estimate.py, drive.py, publisher.py."""
