"""The benchmarks. This file keeps another package named `benchmarks` from hiding the designs that the tests import."""
