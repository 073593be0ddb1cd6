"""A quick slice of benchmarks/faults.py."""

import runpy

import pytest

from tests.support import ROOT

try_seed = runpy.run_path(str(ROOT / "benchmarks" / "faults.py"))["try_seed"]


@pytest.mark.parametrize("seed", range(30))
def test_a_run_with_random_faults_does_no_wrong(seed):
    verdict = try_seed(seed)
    assert not verdict.wrongs, verdict.story
