"""Exact exchange with one electron on a grid. With A(g) the potentials of the products of two functions:

    F = M^T phi        G = A F        K = sum_g w phi G^T

F. Neese, F. Wennmohs, A. Hansen and U. Becker, Chem. Phys. 356, 98 (2009).
"""
