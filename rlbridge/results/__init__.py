"""The fit object, its tables and its hypothesis tests."""
