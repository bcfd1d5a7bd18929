"""One protocol and its CPU, torch and Triton implementations. Internal."""
