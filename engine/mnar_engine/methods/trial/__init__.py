"""Delta-based sensitivity analysis of a randomised trial (White, Carpenter and Horton 2018)."""
