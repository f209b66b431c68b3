"""Rows of a table of constants, picked by a traced index."""

import hashlib

import numpy as np

from .graph import Expr, node


class Table:
    """Each row holds a whole number of 16-byte pieces, in the precision that it is compiled for."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = np.array(rows, dtype=np.float64)
        self.name = f"table_{hashlib.sha256(self.rows.tobytes()).hexdigest()[:16]}"

    def __repr__(self) -> str:
        return self.name

    def split(self, x: Expr) -> tuple[list[Expr], Expr]:
        """The row floor(x), and x - floor(x). Nothing checks that there is such a row."""
        index = node("floor", x)
        row = node("row", index, value=self)
        return [node("column", row, value=column) for column in range(self.rows.shape[1])], x - index
