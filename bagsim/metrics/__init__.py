"""Scores of graphs, of curves and of confidence. Plain arrays in, plain arrays out."""
