"""The loop of every job: ``observe`` the state, ``plan`` a problem from it, and ``advance`` to the next state."""
