"""Methods for monotone dropout from a normal outcome (Diggle and Kenward 1994; Jansen et al. 2006)."""
