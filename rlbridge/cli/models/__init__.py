"""One module for each model, named as its function, whose `command` is `rlbridge fit MODEL`."""
