import subprocess
import sys

import psutil

from dtrlib.workbench.site import keeper

BUILD = """
import sys
from dtrlib.workbench.site import keeper
with keeper.keeping() as ticket:
    keeper.put(ticket, "study", ["a person's row"])
    print(ticket, flush=True)
    sys.stdin.read()
"""


def test_what_is_kept_needs_the_password_and_ends_with_a_build_that_is_killed():
    with subprocess.Popen([sys.executable, "-c", BUILD], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as build:
        ticket = build.stdout.readline().decode().strip()
        assert keeper.get(f"{ticket}x", "study") is None
        assert keeper.get(ticket, "study") == ["a person's row"]
        keepers = psutil.Process(build.pid).children(recursive=True)
        build.kill()
    left = psutil.wait_procs(keepers, timeout=3)[1]
    assert keepers
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in left)
    assert keeper.get(ticket, "study") is None
