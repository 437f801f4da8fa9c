"""The tolerances that several modules share. Any other is defined in the module that uses it."""

#: Far above the rounding error of our sums, and far below any amount that matters. It keeps
#: floor(2.9999999999999996) at 3, and decides when two probabilities are equal.
ROUNDING = 1e-9
#: The minimum denominator, so that 0/0 is 0.
TINY = 1e-100
#: Rewards below this can't be scaled up without an overflow.
MIN_REWARD = 1e-200
#: A result is treated as 0 if it is below this share of the numbers that it was computed from.
NEGLIGIBLE = 1e-12

#: Two margins tie when they differ by less than this share of the rewards' scale.
REWARD_TIE = 1e-9
#: Two of RABBI's scores tie when they differ by less than this share of the type's demand. CBC
#: writes only 8 digits.
SCORE_TIE = 1e-6

#: How far a solver's answer may be outside its bounds, after the rows are scaled to about 1.
FEASIBILITY = 1e-9
#: Added to `FEASIBILITY` for each unit of the largest right-hand side, to cover its rounding error.
FEASIBILITY_PER_UNIT = 1e-14
#: Below this, the solvers treat a reduced cost or a dual as 0.
OPTIMALITY = 1e-7
#: The rounding error of a reduced cost, as a share of the largest cost.
COST_ROUNDING = 1e-13

#: In periods. Times closer than this are treated as equal, since shifting by a lag rounds them.
SAME_TIME = 1e-8
