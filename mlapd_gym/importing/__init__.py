"""Users' logs, in CSV, TSV or xlsx, as instances."""

from mlapd_gym.importing.logs import Imported, import_log

__all__ = ["Imported", "import_log"]
