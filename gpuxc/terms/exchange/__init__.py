"""Fitted exact exchange. With the tensor B = (ij|P) T^T, whose T^T T inverts the metric, and D = L R^T:

    K = sum_P (B_P L) (B_P R)^T

F. Weigend, Phys. Chem. Chem. Phys. 4, 4285 (2002).
"""
