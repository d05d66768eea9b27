"""Stored samples in, numbers with errors out. Private, but for the names that the package exports."""
