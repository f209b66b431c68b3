"""Nonlocal correlation: a pointwise step that needs the density at all points at once.

O. A. Vydrov and T. Van Voorhis, J. Chem. Phys. 133, 244103 (2010):

    E = sum_i q_i (beta + 1/2 sum_j q_j Phi_ij),    Phi = -3 / (2 g g' (g + g')),    g = omega R^2 + kappa

where q is the density times the weight.
"""
