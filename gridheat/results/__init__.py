"""What a run gives back: tables, a summary that a replay vouches for, and their stored and printed forms."""
