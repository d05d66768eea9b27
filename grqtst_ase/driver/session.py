"""One call of `run`: rounds of sampling, with checkpoints and a clean stop."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from types import FrameType

import ase.io

from ..sampling.advance import exchange
from ..storage.archive import Archive
from ..storage.run import Run
from ..surfaces.base import CalculatorError
from ..surfaces.system import System
from .effort import ladder
from .plan import set_stops
from .planner import plan_round
from .progress import Progress
from .workers import Serial

UNSAVED_BYTES = 2**22


class Session:
    def __init__(self, run: Run, archive: Archive, system: System, progress: Progress) -> None:
        self.run, self.archive, self.system, self.progress = run, archive, system, progress
        self._started = self._saved = time.monotonic()
        self._saving_takes = 0.0
        self._signal: int | None = None

    def block_seconds(self) -> float:
        """Short at first, so that a short run loses little either; a kill costs at most twice this."""
        return min(30.0, max(1.0, 0.1 * (time.monotonic() - self._started), 50 * self._saving_takes))

    def stopping(self) -> bool:
        return self._signal is not None

    def finish(self, pool: Serial) -> None:
        """Sample until the run has a final status, and leave it in one file."""
        run = self.run
        with self._catching_signals():
            try:
                while run.status == "running" and not self.stopping():
                    with self._all_or_nothing():
                        self._next_leg()
                    self._save_if_due()
                    self._sample(pool)
                if run.status != "running":
                    self.archive.merge(run)
            except Exception as error:
                with suppress(OSError):  # a full disk must not hide the cause
                    if run.tracks:  # or bad input would leave a file that refuses the mended input
                        self._save()
                    if isinstance(error, CalculatorError):
                        self._keep_geometry(error)
                raise
            if run.status == "running":
                self._save()
                self.progress.say(f"Stopped after {run.calls:,} calls. Run it again to continue.")
        if self._signal is not None:
            raise KeyboardInterrupt if self._signal == signal.SIGINT else SystemExit(128 + self._signal)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Planning and exchange call the calculators, and a run must not continue from the middle of either."""
        before = self.run.snapshot()
        try:
            yield
        except BaseException:
            vars(self.run).update(vars(before))
            raise

    def _next_leg(self) -> None:
        run = self.run
        if any(track.steps < track.stop for track in run.tracks):
            return  # a restart finishes the leg that was under way
        if any(track.steps < track.target for track in run.tracks):
            self._exchange()
            set_stops(run)
        else:
            plan_round(run, self.archive, self.system)

    def _sample(self, pool: Serial) -> None:
        run = self.run
        self.progress.update(run)
        for index, chain, block in pool.blocks(run):
            track = run.tracks[index]
            track.chains[chain], track.calls = block.walkers, track.calls + block.calls
            self.archive.append(index, chain, block.records)
            self.progress.update(run)
            self._save_if_due()

    def _exchange(self) -> None:
        run, calls = self.run, self.system.calls
        if run.exchanges is None:
            return
        for pair in list(pairwise(ladder(run)))[run.exchanges % 2 :: 2]:
            first, second = (run.tracks[index] for index in pair)
            for n, chains in enumerate(zip(first.chains, second.chains, strict=True)):
                try:
                    swapped = exchange(self.system, run.setup, (first.window, second.window), chains)
                except CalculatorError as error:
                    error._places.insert(0, f"exchange between window {pair[0]} and window {pair[1]}")
                    raise
                first.chains[n], second.chains[n] = swapped
        run.exchanges += 1
        run.other_calls += self.system.calls - calls

    def _save_if_due(self) -> None:
        if time.monotonic() > self._saved + self.block_seconds() or self.archive.unsaved_bytes > UNSAVED_BYTES:
            self._save()

    def _save(self) -> None:
        start = time.monotonic()
        self.archive.save(self.run)
        self._saved = time.monotonic()
        self._saving_takes = self._saved - start

    def _keep_geometry(self, error: CalculatorError) -> None:
        if error.positions is not None and self.archive.path is not None:
            atoms = self.run.atoms.copy()
            atoms.positions[:] = error.positions
            path = Path(f"{self.archive.path}.failed.xyz")
            ase.io.write(path, atoms, format="extxyz")
            error.cause += f". The geometry is in {path}. Mend the calculator, and run again to continue."

    @contextmanager
    def _catching_signals(self) -> Iterator[None]:
        """Ctrl-C and SIGTERM wait for the step under way. A second Ctrl-C does not; SIGTERM often comes twice."""
        numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        previous = {number: signal.getsignal(number) for number in numbers}

        def restore() -> None:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

        def note(number: int, frame: FrameType | None) -> None:
            self._signal = number
            if number == signal.SIGINT:
                restore()

        for number in numbers:
            signal.signal(number, note)
        try:
            yield
        finally:
            restore()
