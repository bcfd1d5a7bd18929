"""What computes the measures on a device. Internal."""
