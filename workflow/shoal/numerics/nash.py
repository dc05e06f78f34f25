"""Symmetric Nash equilibria of a game in which a player's payoff depends on its own choice and the others' total.

A common choice is a *candidate* if no small deviation pays: it is a bound, or the payoff's slope changes sign
there, smoothly or at a kink. It is an equilibrium if no deviation in the whole interval pays.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from shoal.expression.evaluate import Array
from shoal.numerics.scan import narrow, peaks, ranked, scan_axis, zoom

# The payoff from own choices and the numbers of players, when every rival makes the common choice; or NaN.
Payoff = Callable[[Array, Array, Array], Array]
# Deviations and differences are shares of a choice's size, which is at least this share of the interval.
_LEAST_SIZE = 1e-4
# The small deviations that are added to the scan, which is too coarse to hold them.
_NEARBY = np.array([1e-6, 1e-5, 1e-4, 1e-3, 1e-2])
# The step of the difference that gives the slope's sign, and the rounds that locate a change of that sign.
_DIFFERENCE, _ROUNDS = 1e-5, 9
# Second differences are taken at two steps. Their ratio is 0.01 where the payoff is smooth, and 0.1 at a kink.
_KINK_SHIFTS, _KINK_RATIO = np.array([-1e-4, -1e-5, 0, 1e-5, 1e-4]), 0.03
# A second difference below this share of the payoff is rounding.
_ROUNDING = 1e-13
# A difference blurs a kink over its own width, so a kink is located again within this reach, with a finer one.
_KINK_REACH, _KINK_DIFFERENCE, _KINK_ROUNDS = 3e-5, 1e-10, 6
# A gain counts above this share of the payoff's scale. That includes this many times its change nearby, as it may be 0.
_GAIN_TOLERANCE, _CHANGE_WEIGHT = 1e-9, 100
# Between scanned points a peak may rise by this many times its drop to a neighbour; by more if one has no payoff.
_HIDDEN_RISE, _HIDDEN_RISE_AT_EDGE = 2, 8
# To bound the work, only this many peaks are refined, and this many of them to full precision.
_MOST_PEAKS, _PEAKS_KEPT = 16, 3
# Slopes over the difference and over this wider one are compared at so many choices, and should agree to this share.
_WIDE_DIFFERENCE, _SLOPES_COMPARED, _SAME_SLOPE = 3e-2, 9, 0.1
# Candidates that differ by less than this share are one.
_SAME_CHOICE = 1e-4


class Candidate(NamedTuple):
    players: float
    choice: float
    payoff: float
    deviation: float
    """The best reply to it."""
    gain: float
    """What that reply gains; 0 at an equilibrium."""
    has_undefined: bool
    """Whether some deviation has no payoff."""


class Game(NamedTuple):
    payoff: Payoff
    low: float
    high: float
    scan: int

    def _size(self, choices: Array) -> Array:
        span = self.high - self.low
        return np.minimum(np.abs(choices) + _LEAST_SIZE * span, span)

    def _around(self, choices: Array, players: Array, shifts: Array) -> Array:
        """The payoffs of small deviations, by shift and choice."""
        own = np.clip(choices + shifts[:, None] * self._size(choices), self.low, self.high)
        common = (np.tile(values, len(shifts)) for values in (players, choices))
        return self.payoff(own.ravel(), *common).reshape(own.shape)

    def _trend(self, choices: Array, players: Array, reach: float) -> Array:
        """1 where a player would rather choose a little more, -1 where less, 0 if indifferent, 2 if unknown."""
        less, more = ranked(self._around(choices, players, np.array([-reach, reach])))
        with np.errstate(invalid="ignore"):
            trend: Array = np.nan_to_num(np.sign(more - less), nan=2)
        return trend

    def is_jagged(self, players: float) -> bool:
        """Whether the slope over a small deviation is mostly not that over a wider one, as in a mean of counts."""
        choices = np.linspace(self.low, self.high, _SLOPES_COMPARED + 2)[1:-1]
        shifts = np.array([_DIFFERENCE, _WIDE_DIFFERENCE])
        heights = self._around(choices, np.full(len(choices), players), np.r_[shifts, -shifts])
        close, wide = (heights[:2] - heights[2:]) / shifts[:, None]
        return bool(np.mean(np.abs(close - wide) > _SAME_SLOPE * np.abs(wide)) > 0.5)

    def _locate(
        self, low: Array, high: Array, players: Array, reach: float, rounds: int
    ) -> tuple[Array, Array]:
        def side(choices: Array) -> Array:
            return self._trend(choices, np.repeat(players, len(choices) // len(players)), reach)

        return narrow(side, low, high, rounds)

    def candidates(self, counts: Array) -> tuple[Array, Array, Array]:
        """The numbers of players and the choices, and the numbers for which a whole stretch is level."""
        axis = scan_axis(self.low, self.high, self.scan)
        # With many players all that matters lies close to the low end, so each number also has a scan of its own.
        axes = [np.union1d(axis, self.low + (axis[::2] - self.low) / count) for count in counts]
        choices, players = np.concatenate(axes), np.repeat(counts, [len(own) for own in axes])
        trend, same = self._trend(choices, players, _DIFFERENCE), players[:-1] == players[1:]
        at = np.flatnonzero((trend[:-1] != trend[1:]) & same)
        low, high = self._locate(choices[at], choices[at + 1], players[at], _DIFFERENCE, _ROUNDS)
        found, number = (
            np.where(np.abs(trend[at]) == 1, np.where(trend[at + 1] == 0, high, low), low),
            players[at],
        )
        if len(found):
            heights = ranked(self._around(found, number, _KINK_SHIFTS))
            with np.errstate(invalid="ignore"):
                wide, close = (np.abs(heights[i] + heights[-1 - i] - 2 * heights[2]) for i in (0, 1))
            sharp = ~(close <= _KINK_RATIO * wide + _ROUNDING * np.abs(heights[2]))
            reach = _KINK_REACH * self._size(found[sharp])
            ends = (np.clip(found[sharp] + side * reach, self.low, self.high) for side in (-1, 1))
            found[sharp] = self._locate(*ends, number[sharp], _KINK_DIFFERENCE, _KINK_ROUNDS)[0]  # type: ignore[call-arg]
        lowest, highest = (choices == self.low) & (trend != 1), (choices == self.high) & (trend != -1)
        level = np.unique(
            players[:-2][same[:-1] & same[1:] & (trend[:-2] == 0) & (trend[1:-1] == 0) & (trend[2:] == 0)]
        )
        number, found = np.r_[players[lowest | highest], number], np.r_[choices[lowest | highest], found]
        return number, found, level

    def judge(self, players: float, choice: float) -> Candidate | None:
        """None if the choice is no candidate after all."""

        def reply(own: Array) -> Array:
            return self.payoff(own, np.full(len(own), players), np.full(len(own), choice))

        near = np.clip(
            choice + np.r_[0, _NEARBY, -_NEARBY] * self._size(np.asarray(choice)), self.low, self.high
        )
        axis = np.union1d(scan_axis(self.low, self.high, self.scan), near)
        values, own = reply(axis), int(np.searchsorted(axis, choice))
        if np.isnan(payoff := values[own]):
            return None
        around = values[np.searchsorted(axis, near)]
        slack = _GAIN_TOLERANCE * (abs(payoff) + _CHANGE_WEIGHT * np.nanmax(np.abs(around - payoff)))
        if (around[[1, 2, 1 + len(_NEARBY), 2 + len(_NEARBY)]] > payoff + slack).any():
            return None
        tops, heights = peaks(values), np.r_[np.nan, values, np.nan]
        drop = values[tops] - np.fmin(heights[tops], heights[tops + 2])
        edge = np.isnan(heights[tops] + heights[tops + 2])
        highest = values[tops] + np.where(edge, _HIDDEN_RISE_AT_EDGE, _HIDDEN_RISE) * drop
        tops = tops[(np.abs(tops - own) > 2) & ~(highest < payoff)][:_MOST_PEAKS]
        if len(tops):
            where, best = zoom(reply, axis, values, tops, _PEAKS_KEPT)
            if best.max() > payoff + slack:
                return Candidate(players, choice, payoff, where[best.argmax()], best.max() - payoff, False)
        return Candidate(players, choice, payoff, choice, 0.0, bool(np.isnan(values).any()))

    def solve(self, counts: Array) -> tuple[list[Candidate], Array]:
        """The candidates in order, and the numbers of players for which the payoff is level over a stretch."""
        number, choices, level = self.candidates(counts)
        found: list[Candidate] = []
        for players, choice in zip(number.tolist(), choices.tolist(), strict=True):
            apart = _SAME_CHOICE * float(self._size(np.asarray(choice)))
            known = any(other.players == players and abs(other.choice - choice) <= apart for other in found)
            if not known and (candidate := self.judge(players, choice)):
                found.append(candidate)
        return sorted(found), level
