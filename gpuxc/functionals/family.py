"""The rungs of semilocal functionals."""

from enum import Enum

from .variables import Variables


class Family(Enum):
    """Pickles hold these values."""

    LDA = 1
    GGA = 4
    MGGA = 5

    @property
    def reads(self) -> Variables:
        """The density variables of its functionals."""
        return Variables(gradient=self is not Family.LDA, tau=self is Family.MGGA)

    @property
    def variables(self) -> int:
        """How many of (rho, d rho/dx, d rho/dy, d rho/dz, tau) it reads, for each spin."""
        return self.reads.rows

    @property
    def order(self) -> int:
        """The highest derivative of the basis functions in those variables."""
        return self.reads.order
