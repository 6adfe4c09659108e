"""What the demo, the tests and the benchmarks share: throwaway clusters, loading files, and drawing."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"


class UserError(Exception):
    """A fault in the user's input or machine. Its text is one line."""
