"""Released pickles name their classes' modules, so the old paths must go on resolving."""

import sys

from goldstein import _auto, _evaluation
from goldstein._names import tree
from goldstein._paper import bounds, projection
from goldstein._run import results
from goldstein._solvers import gradient_check

# A module's old package must resolve too, since Python imports that first.
sys.modules["goldstein._descent"] = _auto
sys.modules["goldstein._problem"] = _evaluation

sys.modules["goldstein._bounds"] = sys.modules["goldstein._descent.bounds"] = bounds
sys.modules["goldstein._gradient_check"] = gradient_check
sys.modules["goldstein._problem.gradient_check"] = gradient_check
sys.modules["goldstein._solvers.results"] = results
sys.modules["goldstein._problem.names"] = tree
sys.modules["goldstein._min_norm"] = sys.modules["goldstein._hull.min_norm"] = projection
