"""The networks, the study, their schema and their validation."""
