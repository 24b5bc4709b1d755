"""The classes that a saved run may hold. A class may move or be renamed, but not its tag."""

import numpy as np
from scipy import sparse

from cutplane._geometry.affine_hull import Hull
from cutplane._geometry.bodies import Ball, CutBall, Polytope
from cutplane._geometry.constraints import Constraints, Labels, Sphere
from cutplane._geometry.elimination import Solutions
from cutplane._geometry.frame import Frame
from cutplane._geometry.slices import Slice
from cutplane._methods.answers import Sum
from cutplane._methods.candidates import Candidates
from cutplane._methods.center_of_gravity import CenterOfGravity, _State
from cutplane._methods.centroid import CentroidMethod
from cutplane._methods.domain import Box, Domain
from cutplane._methods.duality import Bound, Forces, Weights
from cutplane._methods.goal import Goal
from cutplane._methods.grouping import Grouping
from cutplane._methods.inexactness import Inexactness
from cutplane._methods.intake import Intake
from cutplane._methods.level import LevelMethod
from cutplane._methods.master import Lowest
from cutplane._methods.model import Model, Rows
from cutplane._methods.planes import Planes
from cutplane._methods.record import OracleAnswer, Record, Totals, _Pending
from cutplane._methods.results import Status
from cutplane._methods.search import Search
from cutplane._methods.strategy import Strategy
from cutplane._methods.whole_numbers import WholeNumbers
from cutplane._plain_data import CLASSES
from cutplane._sampling.barrier.pattern import Compressed, Pattern
from cutplane._sampling.barrier.standard_form import StandardForm
from cutplane._sampling.barrier.walk import BarrierWalk
from cutplane._sampling.density_walk import DensityWalk
from cutplane._sampling.ensemble import Ensemble
from cutplane._sampling.posing import _Inside
from cutplane._sampling.region import Ellipsoid, Region
from cutplane._sampling.targets import LogDensity
from cutplane._sampling.walks import BilliardWalk, CoordinateWalk, DirectionWalk
from cutplane._support.labels import AnswerAxes, Axis

CLASSES |= {
    "random generator": np.random.Generator,
    "sparse rows": sparse.csr_array,
    "sparse columns": sparse.csc_array,
    "hull": Hull,
    "ball": Ball,
    "cut ball": CutBall,
    "polytope": Polytope,
    "constraints": Constraints,
    "row labels": Labels,
    "sphere": Sphere,
    "solutions": Solutions,
    "frame": Frame,
    "slice": Slice,
    "sum": Sum,
    "candidates": Candidates,
    "center of gravity": CenterOfGravity,
    "region state": _State,
    "centroid method": CentroidMethod,
    "box": Box,
    "domain": Domain,
    "bound": Bound,
    "weights": Weights,
    "forces": Forces,
    "goal": Goal,
    "grouping": Grouping,
    "inexactness": Inexactness,
    "intake": Intake,
    "level method": LevelMethod,
    "lowest": Lowest,
    "model": Model,
    "rows": Rows,
    "planes": Planes,
    "oracle answer": OracleAnswer,
    "record": Record,
    "totals": Totals,
    "pending answer": _Pending,
    "status": Status,
    "search": Search,
    "strategy": Strategy,
    "whole numbers": WholeNumbers,
    "compressed": Compressed,
    "pattern": Pattern,
    "standard form": StandardForm,
    "barrier walk": BarrierWalk,
    "density walk": DensityWalk,
    "ensemble": Ensemble,
    "density inside": _Inside,
    "ellipsoid": Ellipsoid,
    "region": Region,
    "log density": LogDensity,
    "billiard walk": BilliardWalk,
    "coordinate walk": CoordinateWalk,
    "direction walk": DirectionWalk,
    "answer axes": AnswerAxes,
    "axis": Axis,
}
