"""Step 3, time: which columns tell it, what they say, and the regular axis that they lie on."""
