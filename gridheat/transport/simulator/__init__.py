"""The forward simulator, which replays every schedule: it pairs up what enters and what leaves each pipe."""
