"""Coulomb integrals over Gaussians: the Boys function, the recurrences, and what they run on."""
