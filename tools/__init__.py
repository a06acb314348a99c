"""Programs for working on bagsim. They are no part of the package."""
