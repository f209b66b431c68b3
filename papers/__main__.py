import sys

from gpuxc.pyscf.blas import load_pyscf_on_fast_blas

if __name__ == "__main__":
    load_pyscf_on_fast_blas()
    from .command import main

    sys.exit(main())
