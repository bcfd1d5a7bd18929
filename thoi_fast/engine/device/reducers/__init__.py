"""What keeps the results of a sweep on a device. Internal."""
