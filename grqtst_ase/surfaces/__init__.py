"""Two electronic states as batched arrays. Private, but for the names that the package exports."""
