"""Start a driver job whose script was written by release 0.2.0, which named this module."""

from bagsim.cluster.slurm.driver_job import main

main()
