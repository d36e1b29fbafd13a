"""Files, formulas and clusters become checked arrays. Only this layer knows pandas' quirks."""
