"""Replicas, their votes, and the rules that turn votes into a graph."""
