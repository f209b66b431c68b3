"""Running a job, in this process or on a cluster. Nothing here knows a job by name.

Importing this loads neither Dask nor Numba: a scheduler and the command line import it too.
"""
