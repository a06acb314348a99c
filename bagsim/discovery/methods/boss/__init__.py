"""Best order score search (Andrews et al. 2023), with the past always allowed as a cause."""
