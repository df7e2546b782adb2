"""What a whole run of status messages comes to."""
