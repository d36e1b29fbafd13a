"""A folder from which R alone can repeat a cross-check, and Python the fit."""
