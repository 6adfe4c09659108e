"""What the demo, the tests and the benchmarks share: throwaway clusters, loading files, and drawing."""

from pathlib import Path

from dggs_load import UserError as UserError

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
