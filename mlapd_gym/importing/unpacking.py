"""A file's contents: itself, or what its gzip or zip holds."""

import gzip
import io
import zipfile
import zlib
from pathlib import PurePosixPath

from mlapd_gym import storage
from mlapd_gym.errors import InputError

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
MAX_NESTING = 4


def unpack(path: storage.PathLike) -> dict[str, bytes]:
    """By name. The limit on a file's size counts unpacked bytes, a workbook's too."""
    files, room = dict[str, bytes](), storage.MAX_FILE_BYTES

    def take(size: int) -> None:
        nonlocal room
        if (room := room - size) < 0:
            raise InputError(f"{path}: unpacks to more than the limit of 1 GiB")

    def add(name: str, data: bytes, nesting: int) -> None:
        if nesting > MAX_NESTING:
            raise InputError(f"{name}: is packed more than {MAX_NESTING} archives deep")
        try:
            if data.startswith(b"\x1f\x8b"):
                take(len(data := gzip.GzipFile(fileobj=io.BytesIO(data)).read(room + 1)))
            if data.startswith(ZIP):
                archive = zipfile.ZipFile(io.BytesIO(data))
                take(sum(member.file_size for member in archive.infolist()))
                if not WORKBOOK_PARTS & set(archive.namelist()):
                    for member in filter(_is_own, sorted(archive.namelist())):
                        add(f"{name}/{member}", archive.read(member), nesting + 1)
                    return
        except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
            raise InputError(f"{name}: not a readable workbook or archive: {error}") from None
        files[name] = data

    add(str(path), storage.read_bytes(path), 0)
    if not files:
        raise InputError(f"{path}: the archive is empty")
    return files


def _is_own(name: str) -> bool:
    """Not a folder, and not what an operating system adds."""
    return not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
