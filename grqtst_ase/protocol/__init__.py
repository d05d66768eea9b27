"""TOML and structure files in, a run out. Private."""
