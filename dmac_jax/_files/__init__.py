"""Reading and writing files: logs, study files, results and checkpoints."""
