"""List the files that were asked for, and tell their formats by what they hold."""

from __future__ import annotations

import bz2
import glob
import gzip
import importlib.util
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

from xemos.files.replacing import is_zarr_store, restore, restore_matches
from xemos.tables.errors import DamagedError, TableError

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

TABLE_FORMATS = ("text", "excel", "parquet", "arrow")
UNPACKING_ERRORS = (EOFError, OSError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
MOST_UNPACKED_BYTES = 2**31

_SIGNATURES = {
    b"CDF\x01": "classic",
    b"CDF\x02": "classic",
    b"CDF\x05": "classic",
    b"\x89HDF": "netcdf4",
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
}
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_EXTRAS = {
    "zarr": ("zarr", "zarr"),
    "grib": ("cfgrib", "grib"),
    "parquet": ("pyarrow", "parquet"),
    "arrow": ("pyarrow", "parquet"),
    "excel": ("openpyxl", "excel"),
}
_BINARY_SUFFIX = re.compile(r"\.(nc[34]?|gri?b[12]?|parquet|feather|xlsx)")
_SIDE_FILE = re.compile(r".*\.(idx|index|md5|sha256|partial)|~\$.*")
"""Indexes, checksums and Excel's locks, which lie beside the data and match the same patterns."""


def list_files(given: Paths) -> list[Path]:
    """Each file once. A pattern's are in order of name, with a rerun after its original."""
    if not isinstance(given, str | os.PathLike | list | tuple):
        raise TypeError(
            f"Expected a path, a pattern or a list of them, but got {type(given).__name__}."
        )
    files = []
    for entry in [given] if isinstance(given, str | os.PathLike) else given:
        name = os.path.expanduser(entry)
        if not os.path.exists(name):
            restore(Path(name))
            restore_matches(name)
        matches = [name] if os.path.exists(name) else glob.glob(name, recursive=True)
        if not matches:
            raise FileNotFoundError(f"There is no file {name}.")
        files += sorted(map(Path, matches), key=_natural_order)
    if not files:
        raise ValueError("The list of files is empty.")
    files = list(dict.fromkeys(files))
    return [file for file in files if not _SIDE_FILE.fullmatch(file.name)] or files


def _natural_order(path: Path) -> list[list[Any]]:
    """Puts "run.nc" before "run-2.nc", and that before "run-10.nc"."""
    return [
        [int(word) if k % 2 else word for k, word in enumerate(re.split(r"([0-9]+)", part))]
        for part in (*path.parent.parts, *path.name.split("."))
    ]


def open_unpacked(path: Path) -> IO[bytes]:
    """The file's bytes, through gzip, bzip2, xz or zip where it is packed."""
    with path.open("rb") as file:
        start = file.read(6)
    for signature, library in _COMPRESSIONS.items():
        if start.startswith(signature):
            return library.open(path, "rb")
    if not start.startswith(b"PK\x03\x04"):
        return path.open("rb")
    with zipfile.ZipFile(path) as archive:
        names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/", n)]
        # The German weather service packs a station's table with files that describe it.
        names = [name for name in names if name.startswith("produkt_")] or names
        if len(names) != 1:
            raise TableError(f"It is an archive of {names[:5]}. Unpack it.")
        try:
            return archive.open(names[0])
        except (RuntimeError, NotImplementedError) as error:
            raise TableError(f"It is an archive that cannot be opened: {error}.") from None


def unpacked_bytes(path: Path) -> bytes:
    """The whole of a file, which may be packed."""
    if not _is_packed(path):
        return path.read_bytes()
    blocks, size = [], 0
    try:
        with open_unpacked(path) as file:
            while block := file.read(2**24):
                blocks.append(block)
                size += len(block)
                if size > MOST_UNPACKED_BYTES:
                    raise TableError("It unpacks to more than 2 GB. Unpack it first.")
                if len(block) == 2**24 and b"\n" not in block and b"\r" not in block:
                    break  # The table reader refuses so long a line.
    except UNPACKING_ERRORS as error:
        raise DamagedError(f"It is damaged or cut short: {error}.") from error
    return b"".join(blocks)


def _is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6).startswith((*_COMPRESSIONS, b"PK\x03\x04"))


def format_of(path: Path) -> str:
    """One of the table formats, "grib", "classic", "netcdf4" or "zarr"."""
    kind = _folder_format(path) if path.is_dir() else _file_format(path)
    module, extra = _EXTRAS.get(kind, ("xarray", ""))
    if importlib.util.find_spec(module) is None:
        raise ImportError(f"Reading {path} needs {module}, which the extra {extra!r} of xemos has.")
    return kind


def _folder_format(path: Path) -> str:
    if is_zarr_store(path):
        return "zarr"
    if path.suffix.lower() == ".zarr":
        raise DamagedError("It has no metadata, so the store was not written to its end.")
    if path.suffix.lower() == ".parquet" or next(path.glob("*=*/**/*.parquet"), None):
        return "parquet"
    raise ValueError(
        f"{path} is a folder, and no Zarr store. For its files, give a pattern: '{path}/*'."
    )


def _file_format(path: Path) -> str:
    is_packed = _is_packed(path)
    try:
        if is_packed and zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if "xl/workbook.xml" in archive.namelist():
                    return "excel"
        with open_unpacked(path) as file:
            start = file.read(2052)
    except UNPACKING_ERRORS as error:
        if not is_packed:
            raise
        cure = " Fetch it again, or save it as CSV." * (path.suffix.lower() == ".xlsx")
        raise DamagedError(f"It is damaged or cut short: {error}.{cure}") from error
    if not start:
        raise DamagedError("It is empty: it has no data, and no row of column names.")
    kind = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)
    if any(start[at : at + 4] == b"\x89HDF" for at in (512, 1024, 2048)):
        kind = "netcdf4"
    if kind is not None and is_packed:
        raise TableError("It is packed, and only text and GRIB are read so. Unpack it.")
    if kind is not None:
        return kind
    if re.search(rb"GRIB...[\x01\x02]", start[:256], re.DOTALL):
        return "grib"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise TableError("It is an old or locked workbook. Save it as .xlsx, or save it as CSV.")
    if start.startswith(b"BUFR") and b"\0" in start:
        raise TableError("It is BUFR, which xemos does not read. Convert it to CSV or NetCDF.")
    if _BINARY_SUFFIX.fullmatch(path.suffix.lower()):
        raise DamagedError(f"It does not begin as a {path.suffix} file does.")
    if re.match(rb"\s*<(!doctype|html|\?xml)", start, re.IGNORECASE):
        raise DamagedError("It is a web page or XML, as a failed download leaves.")
    return "text"
