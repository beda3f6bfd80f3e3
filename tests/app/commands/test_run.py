import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice

import numpy as np
import pytest

from dualwave.app.simulation.server import RadarServer
from dualwave.drivers import Subscriber, read_archive
from dualwave.simulators import Simulation


@pytest.mark.parametrize("protocol", ["iwrf", "zmq"])
def test_live_rays_equal_replayed_ones_and_sigterm_exits_0(dualwave, recorded, protocol):
    dualwave("replay", "sim", "--out", "replayed")
    with ExitStack() as stack:
        endpoint = f"ipc://{stack.enter_context(tempfile.TemporaryDirectory())}/rays"
        subscriber = stack.enter_context(Subscriber(endpoint, timeout_s=120))
        server = stack.enter_context(RadarServer(protocol))
        pool = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(server.stop)
        pool.submit(server.serve, Simulation.of("uniform"), np.inf, 2, wait=True)
        command = [sys.executable, "-m", "dualwave.app", "run", "--set=output.archive=live"]
        command += [f"--set={band}.source={source}" for band, source in server.sources.items()]
        daemon = stack.enter_context(
            subprocess.Popen([*command, f"--set=output.publish={endpoint}"])
        )
        stack.callback(daemon.kill)
        last = list(islice(subscriber, 10))[-1]
        daemon.terminate()
        assert daemon.wait(30) == 0

    live, replayed = list(read_archive("live")), list(read_archive("replayed"))
    for name in replayed[0].fields:
        ours, theirs = (np.concatenate([r.fields[name] for r in each]) for each in (live, replayed))
        np.testing.assert_array_equal(ours[:10], theirs)
        np.testing.assert_array_equal(last.fields[name], ours[last.sequence])


@pytest.mark.parametrize(
    ("options", "cause"), [([], "set long.source"), (["--set=long.source=a:1"], "should begin")]
)
def test_a_missing_or_bad_source_is_refused(dualwave, options, cause):
    status, _, err = dualwave("run", *options)
    assert (status, err.count("\n")) == (2, 1) and cause in err
