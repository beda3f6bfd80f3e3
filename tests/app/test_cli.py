import subprocess
import sys


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "dualwave.app", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "replay" in done.stdout and "typer" in imported
    assert not imported & {"aiohttp", "numba", "matplotlib"}


def test_no_commands_summary_is_cut_short(dualwave):
    assert "..." not in dualwave("--help")[1].partition("Commands:")[2]
