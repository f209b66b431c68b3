"""The equations: one module or folder for each term of the energy, with the jobs that compute it."""
