"""Figures, tables and pages. Importing the package does not import matplotlib."""
