import os
import select
import subprocess
import sys

import pytest

pty = pytest.importorskip("pty")
PATIENCE = 60
ROWS = "x,y\n" + "".join(f"{row},{row % 7}\n" for row in range(30))


def read_until(terminal, wanted):
    seen = b""
    while wanted not in seen:
        assert select.select([terminal], [], [], PATIENCE)[0], seen
        seen += os.read(terminal, 4096)


def test_a_job_that_lasts_shows_itself_on_a_terminal_and_keeps_out_of_the_results():
    terminal, errors = pty.openpty()
    command = [sys.executable, "-m", "spectral_gp", "forecast", "-", "--ahead", "2"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": {**os.environ, "TERM": "xterm"}}
    with subprocess.Popen(command, stderr=errors, **pipes) as job:
        # The job lasts for as long as its rows are kept back.
        read_until(terminal, b"forecasting")
        results = job.communicate(ROWS)[0]
    os.close(errors)
    os.close(terminal)
    assert job.returncode == 0
    assert results == subprocess.run(command, input=ROWS, capture_output=True, text=True, check=True).stdout
