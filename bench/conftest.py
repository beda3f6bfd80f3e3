"""Times each job beside plain NumPy and a bare read of memory, and ends with their ratios."""

import pytest

_RATES = pytest.StashKey[dict]()  # bytes a second, by job and then by contender


@pytest.fixture
def measure(benchmark, request):
    """Times `work`, which reads `size_bytes` of samples, and returns its result."""

    def measure(job, contender, work, size_bytes):
        benchmark.group = job
        result = benchmark.pedantic(work, rounds=7, warmup_rounds=1)
        if benchmark.stats:  # none with --benchmark-disable
            rate = benchmark.extra_info["bytes_per_s"] = size_bytes / benchmark.stats["min"]
            request.config.stash.setdefault(_RATES, {}).setdefault(job, {})[contender] = rate
        return result

    return measure


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    jobs = config.stash.get(_RATES, {})
    if not jobs:
        return
    terminalreporter.section("rates in GB/s, from the best round")
    row = "{:<22}" + "{:>11}" * 5
    terminalreporter.line(row.format("", "dualwave", "NumPy", "memory", "× NumPy", "× memory"))
    for job, rates in jobs.items():
        ours, numpy, memory = (
            rates.get(name, float("nan")) / 1e9 for name in ("dualwave", "numpy", "memory")
        )
        figures = ours, numpy, memory, ours / numpy, ours / memory
        terminalreporter.line(row.format(job, *(f"{figure:.2f}" for figure in figures)))
