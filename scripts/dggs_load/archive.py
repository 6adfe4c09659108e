"""The files that can be loaded of what a user names: a file, or those in a zip."""

import hashlib
import zipfile
from pathlib import Path, PurePosixPath

from . import UserError, rasters, table

MOST_BYTES = 4 << 30
MOST_MEMBERS = 2000
SUFFIXES = {*table.TEXTS, *table.SHEET_DRIVERS, *table.VECTOR_DRIVERS, *rasters.DRIVERS}
SIDECARS = [".dbf", ".prj", ".shx", ".cpg", ".tfw"]


def unpack(path: Path, folder: Path) -> list[Path]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if len(members) > MOST_MEMBERS or sum(member.file_size for member in members) > MOST_BYTES:
                raise UserError(
                    f"the zip unpacks to over {MOST_BYTES >> 30} GB or {MOST_MEMBERS} files; unpack it yourself"
                )
            for member in members:
                name = PurePosixPath(member.filename.replace("\\", "/"))
                if name.is_absolute() or ".." in name.parts or name.parts[0].endswith(":"):
                    raise UserError(f"the zip has the path {member.filename!r}, which climbs out of its folder")
            unpacked = [Path(archive.extract(member, folder)) for member in members]
    except (zipfile.BadZipFile, RuntimeError, NotImplementedError) as error:
        raise UserError(f"the zip cannot be read: {error}") from error
    found = [file for file in sorted(unpacked) if file.suffix.lower() in SUFFIXES and not file.name.startswith(".")]
    # A note or a table of metadata beside a map is no data.
    maps = [file for file in found if file.suffix.lower() not in {*table.TEXTS, ".json"}]
    if not found:
        raise UserError("the zip holds no file that can be loaded")
    return maps or found


def members(path: Path, folder: Path) -> list[Path]:
    """`folder` takes the files of a zip."""
    if not path.is_file():
        raise UserError("no such file")
    if path.suffix.lower() in (".zip", ".kmz"):
        return unpack(path, folder)
    if path.suffix.lower() not in SUFFIXES:
        raise UserError(f"the file's type is unknown; it must end in .zip or {', '.join(sorted(SUFFIXES))}")
    return [path]


def fingerprint(path: Path, part: str) -> str:
    """Of a file's bytes, of those that belong to it, and of which `part` of it is meant."""
    digest = hashlib.sha256(part.encode())
    beside = [path.with_suffix(case(suffix)) for suffix in SIDECARS for case in (str.lower, str.upper)]
    for file in [path, *filter(Path.is_file, beside if path.suffix.lower() not in table.TEXTS else [])]:
        with file.open("rb") as data:
            digest.update(hashlib.file_digest(data, "sha256").digest())
    return digest.hexdigest()
