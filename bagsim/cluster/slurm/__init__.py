"""Run workers, and optionally the driver, as SLURM jobs."""
