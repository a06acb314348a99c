"""Filling a store: holding it, handing out its tiles, and computing them."""
