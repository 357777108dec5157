"""Put output in place so that it appears whole or not at all, and so that nothing else changes."""

from __future__ import annotations

import contextlib
import glob
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_SUFFIX, _RANDOM_LETTERS = ".partial", 8
_NEW, _OLD = "new", "old"
"""Within the hidden folder: the finished output, and the store that it is about to replace."""


class Output(NamedTuple):
    """Where to write, and where that ends up."""

    draft: Path
    path: Path


@contextlib.contextmanager
def whole_or_nothing(path: Path, overwrite: bool) -> Iterator[Output]:
    """Have a file or a Zarr store written in a hidden folder beside ``path``, then rename it.

    The checks come first, before any work. A symbolic link stays, and its target is replaced.
    A process that is killed outright leaves the hidden folder, whose name ends in ``.partial``.
    """
    restore(path)
    _require_replaceable(path, overwrite)
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        lacking = target.parent if path.is_symlink() else path.parent
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {lacking}.")
    folder = Path(tempfile.mkdtemp(_SUFFIX, f".{target.name}.", target.parent))
    try:
        yield Output(folder / path.name, path)
        _require_replaceable(path, overwrite)  # Another job may have been quicker.
        os.replace(folder / path.name, new := folder / _NEW)
        if target.exists():
            _copy_permissions(target, new)
            if target.is_dir() or new.is_dir():  # A rename cannot replace a folder.
                os.replace(target, folder / _OLD)
        os.replace(new, target)
    finally:
        _put_back(folder, target)
        shutil.rmtree(folder, ignore_errors=True)


def restore(path: Path) -> None:
    """Bring back a store whose job was killed between moving it away and moving the new one in."""
    restore_matches(glob.escape(os.path.realpath(path)))


def restore_matches(pattern: str) -> None:
    """`restore` each store that a pattern would match."""
    parent, name = os.path.split(pattern.rstrip("/"))
    hidden = os.path.join(parent, f".{name}.{'[!.]' * _RANDOM_LETTERS}{_SUFFIX}")
    for folder in map(Path, glob.glob(hidden, recursive=True)):
        if _put_back(folder, folder.with_name(folder.stem[1 : -_RANDOM_LETTERS - 1])):
            shutil.rmtree(folder, ignore_errors=True)


def _put_back(folder: Path, target: Path) -> bool:
    """Once the new store has left the folder, the old one may be half deleted, and stays there."""
    is_halfway = all(os.path.exists(folder / name) for name in (_NEW, _OLD))
    if is_due := is_halfway and not target.exists():
        os.replace(folder / _OLD, target)
    return is_due


def _copy_permissions(old: Path, new: Path) -> None:
    """Give the new output the owner, the group and the mode of the old, and so its parts too."""
    markers = _zarr_markers(old)
    for part in [*new.rglob("*"), new] if new.is_dir() else [new]:
        if part.is_dir() and not markers:  # A file's mode would not let anyone enter a folder.
            continue
        like = (old if part.is_dir() or not markers else markers[0]).stat()
        mode = stat.S_IMODE(like.st_mode)
        if hasattr(os, "chown"):
            for owner, group in ((-1, like.st_gid), (like.st_uid, -1)):
                with contextlib.suppress(OSError):
                    os.chown(part, owner, group)
        if part.stat().st_gid != like.st_gid:  # Another group gets only what everyone has.
            mode = mode & ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
        with contextlib.suppress(OSError):  # Some file systems have no modes.
            part.chmod(mode)


def _require_replaceable(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists already. To replace it, pass --overwrite, or overwrite=True."
        )
    if path.is_dir() and not is_zarr_store(path):
        raise IsADirectoryError(f"{path} is a folder, and no Zarr store, so it is not replaced.")


def is_zarr_store(folder: Path) -> bool:
    """Whether a folder holds a Zarr group, of either version."""
    return bool(_zarr_markers(folder))


def _zarr_markers(folder: Path) -> list[Path]:
    return [folder / name for name in ("zarr.json", ".zgroup") if (folder / name).exists()]
