"""What only a clinic's breath test needs."""
