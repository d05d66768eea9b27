"""The samples of a run, and the files that keep them through a kill or a full disk.

No file is ever changed, only put in place whole with `os.replace`. While a run goes on, ``run.h5`` holds its
state and names the parts, in ``run.h5.parts/``, that hold its samples. A finished run is merged into one file.
"""

import json
import os
import shutil
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from .h5md import rows_at_once, write_centroids
from .layout import chain_path, check_format, read_run, write_run
from .run import Run

T = TypeVar("T")
RECORDS = ("series", "beads", "atom_steepness")


class Archive:
    """Append-only arrays, named by window, chain and record. Without a path they stay in memory."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path).resolve()
        self.unsaved_bytes = 0
        self._unsaved: dict[str, list[NDArray[Any]]] = defaultdict(list)
        self._parts: list[str] = []
        self._merged = False  # whether the main file holds samples itself

    def open(self, resumable: bool = False) -> Run:
        """The run as last saved. Samples appended since are forgotten."""
        self._unsaved.clear()
        self.unsaved_bytes = 0
        with self._main() as file:
            self._parts, self._merged = json.loads(file.attrs["parts"]), bool(file.attrs["merged"])
            return read_run(file, resumable)

    def append(self, window: int, chain: int, records: dict[str, NDArray[Any]]) -> None:
        for name, array in records.items():
            self._unsaved[f"{chain_path(window, chain)}/{name}"].append(array)
            self.unsaved_bytes += array.nbytes

    def read(self, window: int, chains: int, name: str, rows: slice) -> NDArray[Any] | None:
        """Rows of one record, ``[row, walker, ...]``, with the window's chains side by side."""
        keys = [f"{chain_path(window, chain)}/{name}" for chain in range(chains)]

        def gather(files: list[h5py.File]) -> NDArray[Any] | None:
            batches = []
            for key in keys:
                pieces, start = [], 0
                for source in [file[key] for file in files if key in file] + self._unsaved.get(key, []):
                    if start < rows.stop and rows.start < start + len(source):
                        pieces.append(source[max(rows.start - start, 0) : rows.stop - start])
                    start += len(source)
                if not pieces:
                    return None
                batches.append(np.concatenate(pieces))
            return np.concatenate(batches, axis=1)

        return self._with_files(gather)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the right to write. The system frees it when the process dies."""
        if self.path is None:
            yield
            return
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"The folder of {self.path} does not exist.")
        lock = FileLock(self._beside(".lock"))
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise RuntimeError(f"Another run is writing {self.path}. Wait for it, or choose another file.") from None
        try:
            yield
        finally:
            with suppress(OSError):
                self._beside(".lock").unlink()
            lock.release()

    def save(self, run: Run) -> None:
        """Checkpoint: new samples go to a part, and only then the state that counts on them."""
        if self.path is None:
            return
        folder, parts = self._beside(".parts"), list(self._parts)
        if self._merged or self._unsaved:
            folder.mkdir(exist_ok=True)
        if self._merged:  # a finished run goes on, and becomes its own first part
            parts.append(f"{len(parts):06}.h5")
            (folder / parts[-1]).unlink(missing_ok=True)
            try:
                os.link(self.path, folder / parts[-1])
            except OSError:
                shutil.copyfile(self.path, folder / parts[-1])
        if self._unsaved:
            parts.append(f"{len(parts):06}.h5")
            with _replacing(folder / parts[-1]) as file:
                for key, pieces in self._unsaved.items():
                    file[key] = np.concatenate(pieces)
        with _replacing(self.path) as file:
            write_run(file, run)
            file.attrs.update(parts=json.dumps(parts), merged=False)
        self._saved(parts, merged=False)

    def merge(self, run: Run) -> None:
        """Write the whole run as one file, a few megabytes at a time."""
        if self.path is None:
            return
        with _replacing(self.path) as file:
            write_run(file, run)
            file.attrs.update(parts="[]", merged=True)
            keys = [
                f"{chain_path(window, chain)}/{name}"
                for window, track in enumerate(run.tracks)
                for chain in range(len(track.chains))
                for name in RECORDS
            ]
            self._with_files(lambda files: self._copy(keys, files, file))
            write_centroids(file, run)
        self._saved([], merged=True)
        shutil.rmtree(self._beside(".parts"), ignore_errors=True)

    def _copy(self, keys: list[str], files: list[h5py.File], into: h5py.File) -> None:
        for key in keys:
            if sources := [file[key] for file in files if key in file] + self._unsaved.get(key, []):
                shape = (sum(map(len, sources)), *sources[0].shape[1:])
                whole, start = into.create_dataset(key, shape, sources[0].dtype), 0
                for source in sources:
                    for row in range(0, len(source), rows_at_once(source)):
                        piece = source[row : row + rows_at_once(source)]
                        whole[start : start + len(piece)] = piece
                        start += len(piece)

    def _saved(self, parts: list[str], merged: bool) -> None:
        self._parts, self._merged, self.unsaved_bytes = parts, merged, 0
        self._unsaved.clear()

    def _beside(self, suffix: str) -> Path:
        assert self.path is not None
        return self.path.with_name(self.path.name + suffix)

    @contextmanager
    def _main(self) -> Iterator[h5py.File]:
        assert self.path is not None
        if not self.path.exists():
            raise FileNotFoundError(f"There is no file {self.path}.")
        try:
            file = h5py.File(self.path, "r", locking=False)
        except OSError as error:
            raise ValueError(f"{self.path} is not a GR-QTST run: it cannot be read as HDF5 ({error}).") from None
        with file:
            check_format(file)
            yield file

    def _with_files(self, action: Callable[[list[h5py.File]], T]) -> T:
        """Call ``action`` on the files that hold samples now, for a writer may have merged them meanwhile."""
        if not (self._parts or self._merged):
            return action([])
        for _ in range(3):
            with ExitStack() as stack:
                main = stack.enter_context(self._main())
                paths = [self._beside(".parts") / name for name in json.loads(main.attrs["parts"])]
                try:
                    files = [stack.enter_context(h5py.File(path, "r", locking=False)) for path in paths]
                except FileNotFoundError:
                    time.sleep(0.1)
                    continue
                return action([*files, main])
        raise FileNotFoundError(f"{self.path} is unfinished, and needs all of {self._beside('.parts')} beside it.")


@contextmanager
def _replacing(path: Path) -> Iterator[h5py.File]:
    """A new file that takes the place of ``path`` once it is whole and on the disk."""
    draft = path.with_name(path.name + ".draft")
    try:
        with draft.open("w+b") as stream:  # through Python, so that a full disk is an ordinary OSError
            with h5py.File(stream, "w") as file:
                yield file
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
