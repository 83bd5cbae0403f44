"""A comparison as one web page that needs no network and runs no scripts."""

from studies.report.page import write_report

__all__ = ["write_report"]
