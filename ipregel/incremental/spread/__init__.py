"""A changing graph that is spread over MPI ranks. `piece.py` says what a policy must do there."""
