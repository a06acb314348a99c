"""Many series: one analysis for each *cell*, which is a label of `each` or a stretch of time."""
