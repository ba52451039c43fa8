"""The content of each method's report."""
