"""The functions that `bagsim` exports: thin fronts to the other packages."""
