"""Plants small faults in the code that computes results, to see whether the tests notice."""
