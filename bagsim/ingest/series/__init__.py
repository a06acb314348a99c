"""Step 4, the series: variables on their axis, with gaps, masks and trends seen to."""
