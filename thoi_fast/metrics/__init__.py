"""What gives an n-plet one score over the datasets: the contract, and each kind. Internal."""
