"""The objectives that run in C."""
