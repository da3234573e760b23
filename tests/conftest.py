import os
import signal
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from tests.model_server import ModelServer

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# Under `nohup`, every run that a test starts would ignore the hang-up that it is sent.
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Run each test in a folder of its own, with no real API key in the environment."""
    monkeypatch.chdir(tmp_path)
    # Loading a problem adds its folder to the path.
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name in list(os.environ):
        if name.startswith("OPENAI_") or name.endswith("_API_KEY"):
            monkeypatch.delenv(name)


@pytest.fixture
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture
def server():
    with ModelServer() as running:
        yield running
