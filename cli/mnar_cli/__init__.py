"""The `mnar` command, which wires the other packages together."""
