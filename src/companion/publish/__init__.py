"""Notebook runs, the Sphinx extension and sweeps. This package knows no mathematics."""

from companion.publish.page.chapter import Chapter
from companion.publish.page.markup import text
from companion.publish.page.records import read_tables

__all__ = ["Chapter", "read_tables", "text"]
