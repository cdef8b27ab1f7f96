"""The two networks, the study, and their validation."""
