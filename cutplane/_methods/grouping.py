"""Many components, summed into groups so that the master problem stays cheap."""

import numpy as np
from scipy import sparse

from cutplane._geometry.matrices import compact
from cutplane._methods.answers import Sum
from cutplane._support.checks import Array

# There is at least a group for each variable, and enough for this many entries in a call's planes.
_ENTRIES = 1000
# Grouping costs calls, so it is used only if those groups would have more members than this.
_LEAST_MEMBERS = 4
# With more members than this, a call outweighs the master, which can then afford more groups.
_USUAL_MEMBERS, _MOST_GROUPS_A_VARIABLE = 7, 4


def chosen_groups(first: Sum, apart: Array) -> Array:
    """The group of each component. Those `apart` have one to themselves.

    It follows from the first answer and the sizes, not a clock, so that a seed repeats a run.
    """
    (count, dim), groups = first.slopes.shape, np.arange(len(first.values))
    fewest = max(_ENTRIES // dim, dim)
    if count <= _LEAST_MEMBERS * fewest:
        return groups
    wanted = max(fewest, min(count // _USUAL_MEMBERS, _MOST_GROUPS_A_VARIABLE * dim))
    # Scenarios of like value tend to have their kinks in like places, so little is lost.
    groups[np.argsort(first.values, kind="stable")] = np.arange(count) * wanted // count
    groups[apart] = wanted + np.arange(len(apart))
    return np.unique(groups, return_inverse=True)[1]


class Grouping:
    """`sizes` says how many components each function has."""

    def __init__(self, groups: Array, sizes: list[int]) -> None:
        self.groups, self.starts, self.members = groups, np.cumsum([0, *sizes]), np.bincount(groups)

    def summed(self, answer: Sum) -> Sum:
        if len(answer.values) != len(self.groups):
            raise ValueError(
                f"fun returned {len(answer.values)} values, but {len(self.groups)} before"
            )
        return answer if len(self.members) == len(self.groups) else self._sums(answer, self.groups)

    def complete(self, answers: dict[int, Sum]) -> tuple[Sum, Array]:
        """The groups that have all their members in these answers, and their numbers."""
        spans = [np.arange(*self.starts[number : number + 2]) for number in answers]
        if [len(span) for span in spans] != [len(each.values) for each in answers.values()]:
            raise ValueError("a function of fun has changed the number of its values")
        groups = self.groups[np.concatenate(spans)]
        whole = np.flatnonzero(np.bincount(groups, minlength=len(self.members)) == self.members)
        values, slopes, gaps, gap = self._sums(Sum.joined(list(answers.values())), groups)
        return Sum(values[whole], slopes[whole], gaps[whole], gap), whole

    def _sums(self, answer: Sum, groups: Array) -> Sum:
        places, shape = (groups, np.arange(len(groups))), (len(self.members), len(groups))
        adding = sparse.csr_array((np.ones(len(groups)), places), shape)
        gaps = np.minimum(adding @ answer.gaps, answer.gap)
        return Sum(adding @ answer.values, compact(adding @ answer.slopes), gaps, answer.gap)
