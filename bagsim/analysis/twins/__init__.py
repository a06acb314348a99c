"""Twins: models fitted to the data, whose graphs are known. They show what an analysis is worth."""
