"""The backend in plain torch, and what all backends on torch devices share. Internal."""
