"""Base methods: windows in, a coded graph out."""
