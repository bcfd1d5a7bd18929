"""The backend of the C++ extension. Internal."""
