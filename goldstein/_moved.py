"""Released pickles name their classes' modules, so the old paths must go on resolving."""

import sys

from goldstein._descent import bounds
from goldstein._hull import min_norm
from goldstein._solvers import gradient_check

sys.modules["goldstein._bounds"] = bounds
sys.modules["goldstein._gradient_check"] = gradient_check
sys.modules["goldstein._problem.gradient_check"] = gradient_check
sys.modules["goldstein._min_norm"] = min_norm
