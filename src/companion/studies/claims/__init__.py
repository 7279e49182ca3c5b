"""The paper's numbered statements, and a verdict on each."""

from companion.studies.claims.registry import CLAIMS, check_claims

__all__ = ["CLAIMS", "check_claims"]
