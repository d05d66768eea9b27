"""The `grqtst` command. Its Python modules are private."""
