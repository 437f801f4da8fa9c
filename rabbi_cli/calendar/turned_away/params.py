"""The tuned constants of the estimate of turned-away demand."""

from pydantic import Field

from rabbi_cli.support.fields import Schema


class TurnedAwayParams(Schema):
    """How turned-away demand is estimated.

    Fullness is a load divided by the capacity. A width is the standard deviation of a Gaussian
    kernel. A prior of n pulls an estimate towards no effect as strongly as n bookings would.
    """

    #: Each booking is copied into this many weeks, or into more to reach `min_candidates`.
    copies: int = Field(default=3, ge=1)
    min_candidates: int = Field(default=250_000, ge=0)
    #: The log is replayed once for each so many candidates. This bounds memory, and changes no row.
    batch_size: int = Field(default=300_000, ge=1)
    #: How many times each factor of the demand is fitted, in turn with the others.
    rounds: int = Field(default=10, ge=1)

    #: The level of demand is a factor for the season times one for the days around a start date.
    season_width_weeks: float = Field(default=3, gt=0)
    season_prior: float = Field(default=3, gt=0)
    date_width_days: float = Field(default=2, gt=0)
    date_prior: float = Field(default=60, gt=0)
    #: The prior of each combination, such as a weekday and a length, that holds all year.
    shape_prior: float = Field(default=3, gt=0)
    #: The mix of lead times, lengths, pools and groups changes with the season.
    mix_width_weeks: float = Field(default=6, gt=0)
    mix_prior: float = Field(default=30, gt=0)
    #: A party of at least this many rows is a group.
    group_size: int = Field(default=4, ge=2)
    #: The level of rates has the same season, and is otherwise smoothed with these values.
    rate_width_days: float = Field(default=3, gt=0)
    rate_season_prior: float = Field(default=1, gt=0)
    rate_date_prior: float = Field(default=10, gt=0)

    #: A date sold out if it reached this fullness, or had no room for another booking.
    sold_out: float = Field(default=0.97, gt=0, le=1)
    #: A date came near selling out if it reached this fullness, or had room for only one more
    #: booking. A turned-away stay is cut to such dates.
    near: float = Field(default=0.75, gt=0, le=1)
    #: Sales may have stopped from this fullness on, or only far above 1 if the seller overbooks.
    first_stop: float = Field(default=0.9, gt=0, le=1)
    #: Sales count as stopped at a fullness where under this share of the demand was booked. A
    #: smaller fall shows only that the dates that stay almost full are those with little demand.
    stopped_share: float = Field(default=0.35, gt=0, le=1)
    #: The prior that requests were accepted, at each percent of fullness at which any was.
    acceptance_prior: float = Field(default=10, gt=0)

    #: A seller who overbooks by the cancellations to come never reopens a date, so its late demand
    #: is known only from other seasons, and tends to come out too high. If under this share of the
    #: requests of some lead time and length found room in the weeks around, their number is
    #: multiplied by a factor that falls in a straight line, to `unseen_factor` at a share of 0.
    seen_share: float = Field(default=0.3, gt=0, le=1)
    seen_width_weeks: float = Field(default=1, gt=0)
    unseen_factor: float = Field(default=0.15, ge=0, le=1)

    #: A seller who chooses by rate accepts dearer bookings where it is fuller. The evidence for
    #: that rises from 0 to 1 as their correlation, less its standard error, passes these values.
    min_correlation: float = 0.035
    sure_correlation: float = 0.075
    #: Such a seller turned away at least this many requests for each booking in a busy season.
    #: With 0, cheap requests aren't added.
    cheap_per_booking: float = Field(default=0.5, ge=0)
    #: Their rates are drawn from below this quantile of the rates.
    cheap_quantile: float = Field(default=0.4, gt=0, le=1)
    #: A season is more busy, from 0 to 1, as the share of its bookings on dates that sold out
    #: passes these values.
    min_sold_out_share: float = Field(default=0.05, ge=0, lt=1)
    busy_sold_out_share: float = Field(default=0.25, gt=0, le=1)
    busy_width_weeks: float = Field(default=2, gt=0)

    #: A pool's log wasn't limited by its capacity if over this share of its bookings were accepted
    #: above this fullness, not counting those that were cancelled later.
    overfull_share: float = Field(default=0.05, ge=0, le=1)
    overfull: float = Field(default=1.25, ge=1)

    #: Without the stays that span `from`, loads are too low for this quantile of the lengths.
    incomplete_quantile: float = Field(default=0.95, gt=0, le=1)
