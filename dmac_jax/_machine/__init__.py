"""The computer at hand: the two roads to compiled code, memory, workers and the progress bar."""
