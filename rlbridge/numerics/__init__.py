"""Numerical building blocks. Arrays in, arrays out: nothing here knows pandas or a model."""
