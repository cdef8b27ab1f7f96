"""A long horizon, window by window."""
