"""One module for each model, named as its function, with `plan(fit)` and `examples()`."""
