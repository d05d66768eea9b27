"""What a run or a study hands to its user. Private, but for the names that the package exports."""
