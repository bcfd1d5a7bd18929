"""What a sweep keeps of its n-plets: the contract, and a file for each kind. Internal."""
