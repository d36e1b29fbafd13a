"""Speed, memory and long simulations. Run from the repository's root."""
