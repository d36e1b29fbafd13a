"""What kind of file this is, judged by its content: names are often wrong."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

from rlbridge.data.options import listing, suggestion
from rlbridge.errors import InputError

_UNPACKERS = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh9": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_SIGNATURES = {
    "Excel": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "Parquet": (b"PAR1\x15",),
    "Feather": (b"ARROW1\0",),
    "SPSS": (b"$FL2", b"$FL3"),
    "Stata": (b"<stata_dta>", *(bytes([v, order, 1]) for v in range(104, 116) for order in (1, 2))),
    "SAS": (b"\0" * 12 + b"\xc2\xea\x81\x60",),
    "SAS transport": (b"HEADER RECORD*******LIB",),
    "RDS": (b"X\n\0\0", b"A\n2\n", b"A\n3\n"),
    "RData": (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"),
}


def load(path: str) -> tuple[str, bytes]:
    """The file's format ("text" if it has no signature) and its unpacked content."""
    content = _unpack(_read(Path(path)))
    if not content:
        raise InputError("The file is empty.")
    known = (name for name, marks in _SIGNATURES.items() if content.startswith(marks))
    return next(known, "text"), content


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        if "://" in str(path).replace(":/", "://", 1)[:8]:
            raise InputError("Only local files are read. Download it first.") from None
        nearby = [entry.name for entry in path.parent.glob(f"*{path.suffix}")]
        raise InputError(f"There is no such file.{suggestion(path.name, nearby)}") from None
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from None


def _unpack(content: bytes) -> bytes:
    try:
        for mark, unpack in _UNPACKERS.items():
            if content.startswith(mark):
                return unpack(content)
        return _only_member(content) if content.startswith(b"PK\x03\x04") else content
    except InputError:
        raise
    except Exception as error:  # each decompressor has exceptions of its own
        raise InputError(f"The file is damaged or cut short ({error}). Save it again.") from None


def _only_member(content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if any(name.startswith("xl/") for name in names):
            return content
        if len(names) == 1:
            return archive.read(names[0])
    if "content.xml" in names:
        raise InputError("OpenDocument files are not read. Save the sheet as .xlsx or CSV.")
    raise InputError(f"The archive holds {listing(names)}. Unpack the table that you want.")
