"""A user's own integrators. The stored pickles name this module and these classes, so both must stay."""

from pyscf.dft import numint

import gpuxc


class Scaling:
    scale = 1.0

    def eval_xc_eff(self, *arguments, **options):
        return [x if x is None else self.scale * x for x in super().eval_xc_eff(*arguments, **options)]


class OfPyscf(Scaling, numint.NumInt):
    pass


class OfGpuxc(Scaling, gpuxc.NumInt):
    pass
