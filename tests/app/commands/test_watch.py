import json
import signal
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest

from dualwave.drivers import Subscriber
from dualwave.drivers.messaging.publisher import Publisher
from tests.drivers.archive.rays import make_rays

PROGRAM = "import typer; from dualwave.app.commands.watch import watch; typer.run(watch)"


@contextmanager
def watching(*options):
    with closing(Publisher("tcp://127.0.0.1:*")) as publisher:
        command = [sys.executable, "-c", PROGRAM, publisher.endpoint, *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            try:
                assert publisher.wait_for_subscriber(20)
                yield publisher, process
            finally:
                process.kill()


def test_a_pipe_gets_whole_rays_as_valid_json():
    with watching("--count", "2") as (publisher, process):
        publisher.publish(make_rays())
        out, err = process.communicate(timeout=20)
    _, ray = (json.loads(line, parse_constant=pytest.fail) for line in out.splitlines())
    assert (ray["sequence"], err, process.returncode) == (1, b"", 0)
    assert ray["fields"]["specific_attenuation"][-2:] == [2.5, None]


@pytest.mark.parametrize("ending", ["closed pipe", "ctrl-c"])
def test_it_ends_quietly(ending):
    with watching() as (publisher, process):
        publisher.publish(make_rays(1))
        process.stdout.readline()
        if ending == "ctrl-c":
            process.send_signal(signal.SIGINT)
        else:
            process.stdout.close()
            publisher.publish(make_rays(1))
        assert (process.wait(20), process.stderr.read()) == (0, b"")


def test_sigterm_ends_it_as_ctrl_c_does(dualwave, monkeypatch, terminate):
    monkeypatch.setattr(Subscriber, "__iter__", terminate)
    assert dualwave("watch", "ipc://rays") == (0, "", "")


def test_silence_is_reported():
    with watching("--timeout", "1") as (_, process):
        assert process.wait(20) == 1 and b"no ray came" in process.stderr.read()
