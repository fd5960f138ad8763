"""Users' files of runs and of input laws."""
