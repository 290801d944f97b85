"""Lists the files of a log that is given as a folder, a glob or several paths."""

import glob
import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from pastream._base.errors import InputError, SettingsError
from pastream._base.messages import without_credentials
from pastream._base.settings import FilePath
from pastream._input.formats.opening import Origin, Span, is_address

# Markers, checksums and drafts that writers leave beside their data, and notes for people.
_NO_DATA = re.compile(
    r"[._~](?![^=]*=).*|(readme|licen[cs]e|manifest|thumbs\.db|desktop\.ini)(\..*)?"
    r"|.*(~|\.(crc|md5|sha\d+|md|tmp|temp|part|partial|crdownload|inprogress|swp|lock|_copying_))",
    re.IGNORECASE | re.DOTALL,
)
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def has_parts(data: Any) -> bool:
    """Whether a log is a folder, a glob or a list of paths, and not one file or a table."""
    if isinstance(data, list | tuple):
        return len(data) > 0 and all(map(is_path, data))
    return is_path(data) and (os.path.isdir(_expanded(data)) or _is_glob(_expanded(data)))  # noqa: PTH112


def files_of(data: Any) -> list[str]:
    """The files of a log: paths in the order given, and a folder's or a glob's by name, with 2 before 10."""
    files: dict[str, str] = {}
    for given in map(_expanded, _paths(data)):
        found = [given]
        if _is_glob(given):
            matches = glob.glob(given, recursive=True)  # noqa: PTH207
            found = [
                path for path in matches if not any(map(_NO_DATA.fullmatch, _matched_names(path, given)))
            ]
        for path in sorted((file for each in found for file in _files_below(each)), key=_natural_order):
            files.setdefault(os.path.normpath(path), path)
    return list(files.values())


def covers(data: Any, path: Path) -> bool:
    """Whether a file at `path`, or those in a folder there, would be read as part of the log."""
    for given in map(_expanded, _paths(data)):
        if _is_glob(given) and path.absolute().match(str(Path(given).absolute())):
            return True
        if Path(given).is_dir() and path.resolve().is_relative_to(folder := Path(given).resolve()):
            return not any(map(_NO_DATA.fullmatch, path.resolve().relative_to(folder).parts))
    return False


def origin_of_part(path: str, span: Span | None = None) -> Origin:
    """The `Origin` of one of a log's files. Folders named like Hive's `day=2024-01-31` give it columns."""
    pairs = (map(unquote, name.split("=", 1)) for name in Path(path).parent.parts if "=" in name[1:])
    constants = {name: "" if value == _HIVE_NULL else value for name, value in pairs}
    return Origin(path, constants=tuple(constants.items()), span=span)


def origins_of(data: Any, streaming: bool = False) -> list[Any]:
    """An `Origin` for each file or file object of any log. What is in memory stays as it is."""
    if has_parts(data):
        if not (files := files_of(data)):
            raise InputError(f"there is no file to read in {name_of_log(data)}")
        return [origin_of_part(path) for path in files]
    if isinstance(data, list) and data and all(isinstance(each, Origin) for each in data):
        return data
    return [Origin(data, prompt=streaming) if is_path(data) or hasattr(type(data), "read") else data]


def name_of_log(data: Any) -> str:
    """What messages call one or more paths. An address loses any password."""
    first, *others = map(os.fsdecode, _paths(data))
    name = without_credentials(first).partition("?")[0] if is_address(first) else first
    return f"{name} and {len(others):,} more" if others else name


def _paths(data: Any) -> list[Any]:
    return list(data) if isinstance(data, list | tuple) else [data]


def _expanded(path: Any) -> str:
    return os.path.expanduser(os.fsdecode(path))  # noqa: PTH111


def _is_glob(path: str) -> bool:
    return bool(re.search(r"[*?[]", path)) and not is_address(path) and not os.path.lexists(path)


def _matched_names(path: str, pattern: str) -> set[str]:
    """The names in a path that wildcards matched. What the user spelled out is not passed over."""
    return set(Path(path).parts) - set(Path(pattern).parts)


def _files_below(path: str) -> list[str]:
    """The files of data in a folder and its subfolders; or the path itself, if it is no folder."""
    if not os.path.isdir(path):  # noqa: PTH112
        return [path]
    if Path(path, "_delta_log").is_dir():
        raise InputError(
            f"{path} is a Delta table, whose files hold rows of past versions too; export it as Parquet"
        )
    try:
        with os.scandir(path) as entries:
            kept = [each for each in entries if not _NO_DATA.fullmatch(each.name)]
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    files = []
    for each in kept:
        if each.is_dir(follow_symlinks=False):  # A link to a folder may lead back here.
            files += _files_below(each.path)
        elif each.is_file():
            files.append(each.path)
    return files


def _natural_order(path: str) -> list[str | int]:
    return [int(part) if number % 2 else part for number, part in enumerate(re.split(r"([0-9]+)", path))]


def check_outputs(outputs: dict[str, FilePath | None], inputs: dict[str, Any]) -> None:
    """Raise SettingsError if an output cannot be written, or would overwrite an input or another output.

    The keys of both dicts are what a message calls each file, such as "log" or "report".
    """
    taken = {
        Path(each).expanduser().resolve(): f"the {role} {each}"
        for role, given in inputs.items()
        for each in (files_of(given) if role == "log" and has_parts(given) else [given])
        if is_path(each)
    }
    paths = {role: Path(name) for role, name in outputs.items() if name is not None}
    for role, path in paths.items():
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise SettingsError(f"cannot write the {role} to {path}: name a file in a folder that exists")
        for other, name in taken.items():
            if other == path.resolve() or (path.exists() and other.exists() and path.samefile(other)):
                raise SettingsError(f"the {role} would overwrite {name}")
        taken[path.resolve()] = f"the {role}"
