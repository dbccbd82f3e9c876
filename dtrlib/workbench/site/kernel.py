"""A Jupyter kernel that runs this interpreter."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_notebook

_STARTUP_SECONDS = 600
"""On a busy machine, Python can take more than nbclient's minute to start. A kernel that dies is noticed at once."""
_FORGET = "get_ipython().extension_manager.loaded.clear(); get_ipython().reset(new_session=True)"


class KernelError(Exception):
    """Code raised an exception, or the kernel died."""

    def __init__(self, message: str, *, raised: bool = False) -> None:
        super().__init__(message)
        self.raised = raised


class _ThisInterpreter(KernelSpecManager):
    """Ignores the installed kernels: the user's "python3" may well be an environment without dtrlib."""

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=[*launch, "--HistoryManager.enabled=False"], language="python")


class Kernel:
    _client: NotebookClient

    def __init__(self, folder: Path, environment: dict[str, str]) -> None:
        self._folder = folder
        self._environment = environment
        self._manager = AsyncKernelManager(kernel_spec_manager=_ThisInterpreter())
        self._stopped = False

    @contextmanager
    def running(self) -> Iterator[None]:
        self._client = NotebookClient(
            new_notebook(),
            km=self._manager,
            record_timing=False,
            coalesce_streams=True,
            startup_timeout=_STARTUP_SECONDS,
        )
        environment = os.environ | self._environment
        with self._client.setup_kernel(cwd=self._folder, env=environment, stderr=subprocess.DEVNULL, cleanup_kc=True):
            yield

    def open(self, notebook: NotebookNode) -> None:
        """Turn to this notebook, and forget the names and the history of any before it. Modules stay loaded."""
        if self._client.nb.cells:
            self._client.nb = new_notebook(cells=[cell := new_code_cell(_FORGET)])
            self.run(cell, 0, store_history=False)
        self._client.nb = notebook
        self._client.reset_execution_trackers()

    def stop(self) -> None:
        """Make the running code fail, and all that follows. For another thread to call."""
        self._stopped = True
        if self._manager.has_kernel:
            run_sync(self._manager.interrupt_kernel)()

    def run(self, cell: NotebookNode, index: int, *, store_history: bool = True) -> None:
        """Execute a cell of the notebook and store its outputs in it."""
        self._check_wanted()
        try:
            self._client.execute_cell(cell, index, store_history=store_history)
        except CellExecutionError as error:
            tracebacks = (output.traceback for output in cell.outputs if output.output_type == "error")
            raise _failure(error.ename, error.evalue, next(tracebacks, [])) from None
        except DeadKernelError:
            raise KernelError("Python stopped without a message. It may have run out of memory.") from None

    def _check_wanted(self) -> None:
        if self._stopped:
            raise KernelError("The build was stopped.")


def _failure(name: str, message: str, traceback: list[str]) -> KernelError:
    uncoloured = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(traceback))
    return KernelError(f"{name}: {message}\n{uncoloured}", raised=True)
