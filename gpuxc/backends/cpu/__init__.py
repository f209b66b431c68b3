"""The kernels as vector code on ordinary threads."""
