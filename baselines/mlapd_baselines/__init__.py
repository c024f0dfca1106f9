"""McMahan's three algorithms, two plain rivals, and a guard for any policy."""

from mlapd_baselines.double import Double
from mlapd_baselines.guarded import Guarded
from mlapd_baselines.horizon import Horizon
from mlapd_baselines.noadd import Noadd
from mlapd_baselines.serve_all import ServeAll
from mlapd_baselines.waterfall import Waterfall

__all__ = ["Double", "Guarded", "Horizon", "Noadd", "ServeAll", "Waterfall"]
