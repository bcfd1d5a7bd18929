"""What gives an n-plet its measures: the contract, and each kind. Internal."""
