"""The functions that turn the files of a run into figures."""
