import subprocess
import sys

import pytest

WORK = """
import os, pathlib, sys, time
from functools import partial
from tideover.compute.compiling import compile_on_cores
from tideover.compute.kernel_cache import KernelFiles

folder, parent = pathlib.Path(sys.argv[1]), os.getpid()

def trial(number):
    KernelFiles.written += sys.argv[2] != "cached"
    (folder / f"{number}-{'here' if os.getpid() == parent else 'fork'}").touch()
    while number and len({file.name[2:] for file in folder.glob("[1-9]-*")}) < 2:
        time.sleep(0.01)
    if os.getpid() != parent and sys.argv[2] == "hangs":
        time.sleep(1000)
    if os.getpid() != parent and sys.argv[2] == "fails":
        raise ValueError

compile_on_cores([partial(trial, number) for number in range(5)], 2)
print("done")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize("case", ["cached", "compiles", "hangs", "fails"])
def test_trials_are_shared_once_each_and_only_if_the_first_compiled(case, tmp_path):
    command = [sys.executable, "-c", WORK, tmp_path, case]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=200)
    assert (done.stdout, done.stderr) == ("done\n", "")
    numbers, places = zip(*sorted(file.name.split("-") for file in tmp_path.iterdir()), strict=True)
    assert "".join(numbers) == ("0" if case == "cached" else "01234")
    assert set(places) == ({"here"} if case == "cached" else {"here", "fork"})
