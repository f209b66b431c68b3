"""The rungs of semilocal functionals."""

from enum import Enum

from .variables import Variables


class Family(Enum):
    """Pickles hold these values."""

    LDA = 1
    GGA = 4
    MGGA = 5
    LAPLACIAN = 6  # a meta-GGA that reads the Laplacian of the density

    @property
    def reads(self) -> Variables:
        """The density variables of its functionals."""
        tau = self in (Family.MGGA, Family.LAPLACIAN)
        return Variables(gradient=self is not Family.LDA, tau=tau, laplacian=self is Family.LAPLACIAN)

    @property
    def rung(self) -> str:
        """As libxc and PySCF name it."""
        return "MGGA" if self.reads.tau else self.name

    @property
    def variables(self) -> int:
        """How many of (rho, d rho/dx, d rho/dy, d rho/dz, Laplacian, tau) it reads, for each spin."""
        return self.reads.rows

    @property
    def order(self) -> int:
        """The highest derivative of the basis functions in those variables."""
        return self.reads.order
