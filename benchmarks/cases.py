"""What is timed, and who runs it."""

from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
GRID_LEVEL = 3

BASIS_OF = {
    "vitamin-c": "def2-tzvp",
    "tamoxifen": "def2-svp",
    "ibuprofen": "def2-svp",
    "penicillin-g": "def2-svp",
    "ferrocene": "def2-svp",
    "tempo": "def2-svp",
    "ethanol": "def2-svp",
    "water": "def2-svp",
}
RADICALS = ("tempo",)
DEFAULT_MOLECULES = ("vitamin-c", "tamoxifen")
DEFAULT_FUNCTIONALS = ("mpw1pw", "m05-2x")

INSTALLED, FAIR, GPU4PYSCF = "pyscf", "pyscf-fair", "gpu4pyscf"
CPU = "gpuxc-cpu"
BACKEND_OF = {CPU: "cpu", "gpuxc-cuda": "cuda"}


@dataclass(frozen=True)
class Case:
    molecule: str  # a file in examples/molecules, or a name of series.py
    xc: str
    other_basis: str = ""

    @property
    def basis(self) -> str:
        return self.other_basis or BASIS_OF.get(self.molecule, "def2-svp")

    @property
    def spin(self) -> int:
        return int(self.molecule in RADICALS)

    @property
    def geometry(self) -> Path:
        return CHECKOUT / "examples" / "molecules" / f"{self.molecule}.xyz"

    def __str__(self) -> str:
        return f"{self.molecule} {self.basis} {self.xc}"
