"""Run workers, and for `bagsim submit` the driver too, as SLURM jobs.

Each module imports only from those above it:

- `clusterfile` reads the user's cluster file.
- `commands` calls sbatch, squeue and SLURM's other commands.
- `limits` finds requests that SLURM would accept and never start.
- `scripts` writes job scripts, and names the jobs and their files.
- `pool` decides when to submit, replace and cancel worker jobs.
- `workers` checks a request, and starts the scheduler with its pool.
- `driver_job` submits and runs the driver's own job, and `check` tries a site with one short job.
"""
