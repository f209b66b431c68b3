"""The Coulomb term, as a J-engine: no integral over basis functions is ever formed.

    density matrix -> Hermite moments of each pair -> their potential -> Coulomb matrix

G. R. Ahmadi and J. Almlöf, Chem. Phys. Lett. 246, 364 (1995); C. A. White and M. Head-Gordon, J. Chem. Phys.
104, 2620 (1996).
"""
