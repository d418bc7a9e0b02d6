"""Run a function in a process of its own, so that it can be timed out, can crash alone, and leaves no memory behind.

`python -m tbcalib.batches.isolation` is that process. The two sides talk over its pipes, and share no files.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from tbcalib.errors import InputError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Failed:
    """`status` is "refused" for bad input, "timeout" or "error"."""

    status: str
    reason: str


def packed(work: Callable[[], Any]) -> bytes:
    """Opaque to Dask, whose scheduler and workers then need not load a model."""
    return pickle.dumps((version("tbcalib"), pickle.dumps(work)))


def run_isolated(work: bytes, seconds: float) -> bytes:
    """The pickled result of some `packed` work, or a pickled `Failed`."""
    environment = os.environ | _ONE_THREAD | {"MPLBACKEND": "Agg"}
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as log:
        command = [sys.executable, "-P", "-m", __name__]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=output, stderr=log, env=environment, bufsize=0
        ) as child:
            assert child.stdin is not None
            try:
                with suppress(BrokenPipeError), open(child.stdin.fileno(), "wb", closefd=False) as pipe:
                    pipe.write(work)
                child.wait(seconds)
            except subprocess.TimeoutExpired:
                child.kill()
                return pickle.dumps(
                    Failed("timeout", f"It was stopped after {seconds / 60:g} minutes. Raise --timeout.")
                )
        output.seek(0)
        log.seek(0)
        if child.returncode == 0:
            return output.read()
        last = log.read().decode(errors="replace").strip().rpartition("\n")[2][:300]
    cause = f"signal {-child.returncode}, perhaps for lack of memory" if child.returncode < 0 else last
    return pickle.dumps(Failed("error", f"Its process ended early ({cause}). Run the same command to try again."))


def _leave_with_parent() -> None:
    """The pipe closes when the worker ends, however it ends."""
    os.read(0, 1)
    os._exit(1)


def _main() -> None:
    wanted, work = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # What a library prints must not reach the answer.
        from tbcalib.batches.isolation import Failed  # Under the name by which the other side knows it.

        try:
            if wanted != version("tbcalib"):
                raise RuntimeError(f"the worker has tbcalib {version('tbcalib')}. Install {wanted} there")
            result = pickle.loads(work)()
        except InputError as error:
            result = Failed("refused", str(error))
        except Exception as error:
            result = Failed("error", f"{type(error).__name__}: {error}")
        pickle.dump(result, answer)
    os._exit(0)


if __name__ == "__main__":
    _main()
