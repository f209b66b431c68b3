"""The charge and the spin as people state them in words, or as xtb keeps them in files of their own."""

import re
from dataclasses import replace
from pathlib import Path

from ..console import UserError, logger, quote
from .geometry import Geometry
from .text import decode_lines, read_bytes

SIDE_FILES = {"charge": ".CHRG", "spin": ".UHF"}

_PAIR = re.compile(r"\s*([+-]?[0-9]{1,2})(?:\s*,\s*|\s+)([1-9])(?:\s*|[\s,;]+([^\s\d.+-].*))")
_NAMED_PAIR = re.compile(r"charge\W+(?:and\s+)?mult\w*\W+?([+-]?[0-9]+)[\s,/]+([0-9]+)", re.IGNORECASE)
_WHOLE = re.compile(r"([+-]?[0-9]{1,4})(?:\.0*)?|([0-9])([+-])")
_MENTIONS = {
    "charge": r"(?<!partial.)charg|chrg|\bchg\b|\bq\s*=|\b(di|tri|carbo?)?(cat|an)?ion(s|ic)?\b|protonated"
    r"|[\w\])][+-](?=[\s,;)]|$)|[⁺⁻]|(?<!\S)[+-][1-9](?!\S)",  # as in NH4+
    "spin": r"\bmult(ip|\b)|\b(doub|trip)let|\b(quar|quin|sex)tet|\bspin\b|unpaired|(?-i:\b(2?S|M)\s*=)",
}


def charge_and_spin(comment: str, protons: int) -> tuple[int | None, int | None]:
    """The charge and the number of unpaired electrons, each None where the comment does not give it."""
    comment = _NAMED_PAIR.sub(r"charge=\1 mult=\2", comment)
    charge = _integer(comment, "(?:(?:total_|net_|formal_)?charge|chrg|chg)")
    if charge is None and (pair := _PAIR.fullmatch(comment)):
        # "charge multiplicity", unless the parity or a word, as in "0 3 ps", speaks against that.
        stated, unpaired = int(pair[1]), int(pair[2]) - 1
        is_plain = not pair[3] or pair[1][0] in "+-" or re.search("|".join(_MENTIONS.values()), pair[3], re.I)
        if (is_plain or stated == unpaired == 0) and (protons - stated - unpaired) % 2 == 0:
            return stated, unpaired
        logger.warning(
            "the comment %s is not taken for a charge and a multiplicity; give --charge and --spin",
            quote(comment.strip()),
        )
    if multiplicity := _integer(comment, "(?:spin_)?mult(?:iplicity)?"):
        return charge, multiplicity - 1
    if (unpaired_count := _integer(comment, "(?:uhf|unpaired)")) is not None:
        return charge, unpaired_count
    spin = _integer(comment, "spin")
    # Programs write 2S or 2S + 1 under this name. Only one of the two fits the number of electrons.
    if spin and (protons - (charge or 0) - spin) % 2:
        logger.warning("the comment's spin %d is read as the multiplicity; --spin overrides it", spin)
        spin -= 1
    return charge, spin


def _integer(comment: str, key: str) -> int | None:
    """From `key=1`, `key : 1.0` or `key 1`."""
    given = re.findall(
        rf"""(?<![\w-]){key}["']?(?:\s*[:=]\s*|\s+)["']?([+-]?[0-9][\w.+/-]*)""", comment.lower()
    )
    values = set()
    for value in given:
        if match := _WHOLE.fullmatch(value.rstrip(".")):
            values.add(int(match[1] or match[3] + match[2]))
        else:
            logger.warning(
                "%s in the comment is no whole number, and is ignored; use --charge or --spin", quote(value)
            )
    if len(values) > 1:
        logger.warning(
            "the comment gives both %d and %d, so neither counts; use --charge or --spin", *sorted(values)[:2]
        )
    return values.pop() if len(values) == 1 else None


def warn_of_mentions(geometry: Geometry, lines: list[str], first: int) -> None:
    """Of a charge or a spin that the file speaks of, and has not given."""
    atoms = set(geometry.lines)
    for what, words in _MENTIONS.items():
        for line, text in enumerate(lines if getattr(geometry, what) is None else (), first):
            remark = re.sub("^[^#!]*", "", text) if line in atoms else text
            if re.search(words, remark, re.IGNORECASE) and not remark.startswith("M  "):
                logger.warning(
                    "line %d speaks of a %s, which is not understood: %s; give --%s",
                    line,
                    what,
                    quote(remark.strip()),
                    what,
                )
                break


def from_side_files(folder: Path) -> dict[str, int]:
    stated = {}
    for what, name in SIDE_FILES.items():
        if (path := folder / name).is_file():
            try:
                text = " ".join(decode_lines(read_bytes(str(path)))).strip()
                if not re.fullmatch(r"[+-]?[0-9]{1,4}" if what == "charge" else r"[0-9]{1,4}", text):
                    raise UserError(
                        f"expected the {what} as one whole number, found {quote(text)}; correct or delete it"
                    )
            except UserError as error:
                raise UserError(f"{name} beside it: {error}") from None
            stated[what] = int(text)
    return stated


def with_side_files(geometry: Geometry, stated: dict[str, int]) -> Geometry:
    """The file's own word counts for more."""
    taken = {what: value for what, value in stated.items() if getattr(geometry, what) is None}
    for what in stated.keys() - taken.keys():
        if stated[what] != (own := getattr(geometry, what)):
            logger.warning(
                "%s says %s %d, but the file's %d counts", SIDE_FILES[what], what, stated[what], own
            )
            taken.pop("spin", None)  # it belongs to the other charge
    charge, spin = taken.get("charge", geometry.charge), taken.get("spin", geometry.spin)
    return replace(geometry, charge=charge, spin=spin, side_files={what: SIDE_FILES[what] for what in taken})
