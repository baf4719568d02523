import subprocess
import sys

import psutil

from qhlib.study import warm

PROGRAM = """
import sys
from qhlib.study.warm import fit_noise
fit_noise()
modules = [module for name, module in sys.modules.items() if name.startswith("qhlib.estimation")]
loops = {name: value for module in modules for name, value in vars(module).items() if hasattr(value, "py_func")}
del loops["_rank"]  # only another loop calls it
print(*[len(loop.signatures) for loop in loops.values()])
"""


def test_the_warm_up_calls_every_loop_of_the_estimator():
    counts = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True).stdout.split()
    assert len(counts) > 5 and "0" not in counts


def test_the_helper_starts_only_on_a_spare_core_and_ends_with_the_block(tmp_path, monkeypatch):
    def helpers():
        return [child for child in psutil.Process().children() if child.pid not in before]

    before = {child.pid for child in psutil.Process().children()}
    monkeypatch.setattr(warm, "PACKAGE", tmp_path)
    with warm.compiling_meanwhile(1):
        assert not helpers()
    with warm.compiling_meanwhile(2):
        assert len(helpers()) == 1
    assert not helpers()
