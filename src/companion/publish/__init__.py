"""Notebook runs, the Sphinx extension and sweeps. This package knows no mathematics."""

from companion.publish.chapter import Chapter
from companion.publish.markup import text
from companion.publish.records import read_tables

__all__ = ["Chapter", "read_tables", "text"]
