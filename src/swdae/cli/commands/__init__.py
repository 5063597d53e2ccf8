"""One module for each command. `sweep` is the part of `check` that `--sweep` runs."""
