"""The paper's numbered statements, and a verdict on each. Each section has a file of checks."""

from companion.studies.claims.registry import CLAIMS
from companion.studies.claims.verdicts import check_claims, judgements, tabulate

__all__ = ["CLAIMS", "check_claims", "judgements", "tabulate"]
