"""The sensitivity analyses, each a plan of independent parts and a step that combines them."""
