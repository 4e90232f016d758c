"""A dry run: what a solve would send to a device, and how it would fare there."""

from qipm_pl.planning.near_term.report import DryRun
from qipm_pl.planning.near_term.run import dry_run

__all__ = ["DryRun", "dry_run"]
