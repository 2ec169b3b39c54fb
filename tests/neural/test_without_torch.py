"""PyTorch is optional."""

import subprocess
import sys

SCRIPT = """
import sys
import mostly
import mostly.compat.phases
mostly.Model("target Rain\\n1: Rain ^2").infer()
assert "torch" not in sys.modules
sys.modules["torch"] = None
import mostly.torch
"""


def test_only_the_layer_needs_torch_and_it_says_how_to_get_it():
    finished = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert 'pip install "mostly[torch]"' in finished.stderr.splitlines()[-1]
