"""Write a command's files into a folder without harming anything that is there.

A hidden record lists the checksum of each file that the command wrote. Only a file that still
has its checksum is ever replaced or removed, so a user's own file is safe whatever its name.
"""

import hashlib
import json
import os
import re
import shutil
import sys
import tempfile
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from sspm_lib.app.storage.formats import read_record
from sspm_lib.errors import InputError

ADVICE_FILES = ("advice.html", "advice.json", "advice.csv")
AUDIT_FILES = ("audit.html", "audit.json", "audit.csv")
VARIANTS_FILES = ("report.html", "variants.json", "variants.csv", "variant_trajectories.csv")
_LONGEST_NAME = 40  # Characters of a variant's name that its folder keeps.


def fit_file_names(retro: bool) -> list[str]:
    """The files of a fit, with or without a retrospective analysis."""
    tables = ["estimates", "trajectories", "index_fits", "checks", "projections"]
    if retro:
        tables += ["peels", "hindcasts"]
    others = ["report.html", "summary.json", "posterior.nc", "config.toml"]
    return [*others, *(f"{name}.csv" for name in tables)]


def folder_names(names: Iterable[str]) -> dict[str, str]:
    """A folder for each of a user's names, distinct and safe on every system."""
    found: dict[str, str] = {}
    for name in names:
        words = re.findall(r"\w+", unicodedata.normalize("NFKC", name).casefold())
        stem = "-".join(words)[:_LONGEST_NAME] or "variant"
        reserved = re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", stem)  # By Windows.
        choices = (f"{stem}-{n}" if n > 1 or reserved else stem for n in count(1))
        found[name] = next(choice for choice in choices if choice not in found.values())
    return found


class Folder:
    """The place for the files `names` of one `command`. Making it checks that they can go there."""

    def __init__(
        self, path: str | os.PathLike[str], command: str, names: Collection[str] = ()
    ) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path).strip():
            raise InputError(f"The output folder is {path!r}. Give a path, such as results.")
        self.path = Path(os.path.expanduser(path))
        self._command = command
        self._holds_lock = False
        with self.refusing():
            if os.path.lexists(self.path) and not self.path.is_dir():
                raise InputError(f"{self.path} is not a folder. Give a folder, new or old.")
            _check_writable(self.path)
        if self.path.is_dir():
            with self.locked():
                self._earlier(names)

    def write(self, files: Mapping[str, bytes]) -> None:
        """Put these files in place of all that the command wrote before: every one, or none.

        Even if the process is killed, the folder never holds files of two runs.
        """
        with self.locked():
            earlier = self._earlier(files)
            new = {name: _checksum(content) for name, content in files.items()}
            with tempfile.TemporaryDirectory(prefix=".sspm-partial-", dir=self.path) as staging:
                stage = Path(staging)
                backup = stage / "earlier"
                backup.mkdir()
                for name, content in files.items():
                    _write_to_disk(stage / name, content)
                for name in earlier:
                    shutil.copy2(self.path / name, backup / name)
                # Listing both sets lets the next run take over, wherever this one is killed.
                self._note([*earlier.items(), *new.items()])
                try:
                    self._swap([*earlier], stage, [*new])
                except BaseException:
                    self._swap([*earlier, *new], backup, [*earlier], OSError)
                    raise
            self._note([*new.items()])

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make the folder if it is new, and keep other runs waiting until the block ends."""
        with self.refusing(), ExitStack() as stack:
            if not self._holds_lock:
                self.path.mkdir(parents=True, exist_ok=True)
                stack.enter_context(_lock(self.path))
                self._holds_lock = True
                stack.callback(setattr, self, "_holds_lock", False)
            yield

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Turn a failure of the file system into a message about this folder."""
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path}: {error.strerror or error}. Choose another folder, "
                "or make this one writable and close any of its files that are open."
            ) from None

    def _swap(self, old: list[str], source: Path, new: list[str], *ignored: type[OSError]) -> None:
        """Take out the `old` files before any `new` one goes in, the first over its namesake.

        The new files come from the folder `source`. Errors of the `ignored` kinds are passed over.
        """
        for name in old:
            if [name] != new[:1]:
                with suppress(*ignored):
                    (self.path / name).unlink()
        for name in new:
            with suppress(*ignored):
                os.replace(source / name, self.path / name)

    def _earlier(self, names: Collection[str]) -> dict[str, str]:
        """The checksums of the command's earlier files. Any other file in the way is refused."""
        listed = _listed(self.path, self._command)
        wanted = {*names, *(name for name, _ in listed)}
        # Starting from the folder's own entries keeps a listed "../name" out of reach.
        present = os.listdir(self.path)
        earlier = {}
        for name in sorted(wanted & {entry.lower() for entry in present}):
            file = self.path / name
            if not os.path.lexists(file):
                continue
            plain = file.is_file() and not file.is_symlink()
            earlier[name] = _checksum(file.read_bytes()) if plain else ""
            if not plain or (name, earlier[name]) not in listed:
                raise InputError(
                    f"{file} is in the way: this command did not write it, or it has been changed "
                    "since. Move it, or choose another folder."
                )
        return earlier

    def _note(self, files: list[tuple[str, str]]) -> None:
        record = json.dumps({"format": 1, "files": files})
        replace_file(_record_path(self.path, self._command), record.encode())


def is_as_written(file: Path, command: str) -> bool:
    """Whether the record in a file's folder shows that `command` wrote just this content."""
    checksums = {code for _, code in _listed(file.parent, command)}
    return bool(checksums) and file.is_file() and _checksum(file.read_bytes()) in checksums


def _record_path(folder: Path, command: str) -> Path:
    return folder / f".sspm-{command}.json"


def _listed(folder: Path, command: str) -> set[tuple[str, str]]:
    """The name and checksum of each file in a command's record. A damaged record lists none."""
    try:
        return {(name, code) for name, code in read_record(_record_path(folder, command))["files"]}
    except (ValueError, TypeError, KeyError):
        return set()


def _check_writable(path: Path) -> None:
    """Raise OSError unless the folder `path` could be made and written.

    The missing names are tried in a private folder. To make the real ones and remove them again
    would take them from under another run.
    """
    places = [path, *path.parents]
    nearest = next((place for place in places if os.path.lexists(place)), places[-1])
    with tempfile.TemporaryDirectory(prefix=".sspm-partial-", dir=nearest) as trial:
        for name in path.relative_to(nearest).parts:
            Path(trial, name).mkdir(exist_ok=True)


@contextmanager
def _lock(folder: Path) -> Iterator[None]:
    """Wait for the system's lock on a folder, which ends with the process if that is killed.

    Windows and some network drives have no such lock, and there the block runs without one.
    """
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def replace_file(path: Path, content: bytes) -> None:
    """Write one file under a temporary name, and rename it once it is whole."""
    with tempfile.TemporaryDirectory(prefix=".sspm-partial-", dir=path.parent) as staging:
        _write_to_disk(Path(staging) / path.name, content)
        os.replace(Path(staging) / path.name, path)


def _write_to_disk(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
