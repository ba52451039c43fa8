"""The joint selection model, in which the log odds of being missing depend on the outcome itself."""
