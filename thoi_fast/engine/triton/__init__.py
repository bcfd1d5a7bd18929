"""The backend of the Triton kernels. Internal."""
