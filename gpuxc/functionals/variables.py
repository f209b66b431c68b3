"""Which density variables a job reads, and where each lies among the rows of one spin."""

from typing import NamedTuple

RHO, GRADIENT, LAPLACIAN, TAU = 0, slice(1, 4), 4, -1  # PySCF's order, in which tau is always the last


class Variables(NamedTuple):
    """Besides rho. Kernels take these flags; none infers them from a shape. Each comes with those before."""

    gradient: bool = False
    tau: bool = False
    laplacian: bool = False

    @property
    def rows(self) -> int:
        return 1 + 3 * self.gradient + self.tau + self.laplacian

    @property
    def order(self) -> int:
        """The highest derivative of the basis functions in them, the Laplacian aside."""
        return int(self.gradient)

    @property
    def triangular(self) -> bool:
        """Whether products run over one triangle of the pairs. A GGA takes the square, but only once."""
        return self.tau or not self.gradient

    def __str__(self) -> str:
        return ", ".join(["rho", *(name for name, read in self._asdict().items() if read)])
