"""The user's own functionals, by name."""

from collections.abc import Callable
from typing import Any

from . import pyscf
from .functionals import Functional, custom


def define(
    name: str,
    meaning: Functional | str | None = None,
    *,
    enhancement: Callable[..., Any] | None = None,
    energy: Callable[..., Any] | None = None,
    exact_exchange: float = 0.0,
) -> Functional:
    """Give a name to a functional of your own. It then works wherever a built-in name does.

        gpuxc.define("myX", enhancement=lambda s, mu=0.22: 1 + mu * s**2 / (1 + s**2))
        mf.xc = "myX,LYP"

    The functional is the sum of the parts given. Defining a name again replaces it.

    Args:
        name: a name that neither gpuxc nor PySCF has. Letter case does not matter.
        meaning: native functionals, as a description such as ",LYP" or a variant from `with_parameters`.
        enhancement: exchange as a multiple of Slater's, from one spin's variables: s, x, rho, tau...
        energy: an energy PER VOLUME, from the variables of the whole density: rho, rs, zeta, sigma, rho_a...
            In both functions, an argument with a default is a parameter.
        exact_exchange: the share of exact exchange. It replaces that share of `enhancement`'s exchange;
            `energy` and `meaning` are taken as they are.
    """
    functional = custom.build(
        name, meaning, enhancement=enhancement, energy=energy, exact_exchange=exact_exchange
    )
    if pyscf.is_importable():
        from .pyscf import definitions

        definitions.define(functional)
    else:
        custom.register(functional)
    return functional
