"""Writing one file so that half of it never appears, and nothing is replaced unasked."""

import os
import secrets
from pathlib import Path

from rlbridge.errors import InputError


def refuse_unwritable(path: Path, overwrite: bool) -> None:
    if path.is_dir() or (path.exists() and not path.is_file()):
        raise InputError(f"{path} is not a plain file. Name one, as in 'report.html'.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(
            f"{path} exists. Choose another name, or replace it with overwrite=True "
            "(--overwrite on the command line)."
        )


def write_atomically(path: Path, content: bytes, overwrite: bool) -> None:
    target = path.resolve()
    staging = target.with_name(f".rlbridge-{secrets.token_hex(8)}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            staging.write_bytes(content)
            if overwrite or not _linked(staging, target):
                refuse_unwritable(path, overwrite)
                if target.exists():
                    staging.chmod(target.stat().st_mode)
                os.replace(staging, target)
        finally:
            staging.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


def _linked(source: Path, target: Path) -> bool:
    """Unlike a rename, a link fails if the name has been taken since it was checked."""
    try:
        os.link(source, target)
    except OSError:  # also on file systems without links
        return False
    return True
