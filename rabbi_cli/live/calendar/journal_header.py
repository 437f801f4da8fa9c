"""Which journals a calendar can continue.

A record says what was booked, whatever decided it. So the capacities, the policy and the other
settings may change, and so may the export if it has ids.
"""

from rabbi_cli.live.calendar.export import Export
from rabbi_cli.live.calendar.free_ids import with_free_ids
from rabbi_cli.live.calendar.migrations import from_episodes, from_format_3
from rabbi_cli.live.journal import FORMAT, HEADER_START, Contents


def continued(stored: Contents, export: Export) -> Contents:
    """Return the journal as it will go on. Raises InputError if it can't."""
    times = "nights" if export.calendar.nightly else "exact times"
    log = None if export.has_ids else export.log_hash
    found, header = stored.header, HEADER_START | {"calendar": times, "log": log}
    continuing = stored._replace(header=header)
    if not found:
        return continuing
    if "calendar" not in found:
        return with_free_ids(continuing._replace(records=from_episodes(stored, export)), export)
    if not stored.records:
        return continuing
    if not export.has_ids and found["log"] != log:
        raise stored.error(
            "the journal is for another log, and without ids the two can't be joined. Import the "
            "export with --id. If it has no ids, go back to the earlier export or, once one has "
            "all of the journal's bookings, move the journal away"
        )
    if found["format"] < FORMAT:
        continuing = continuing._replace(records=from_format_3(stored))
    elif found["calendar"] != times:
        raise stored.error(
            f"the journal's bookings are for {found['calendar']}, and this calendar's are for "
            f"{times}. Import the export with the earlier --period"
        )
    return continuing if found["log"] == log else with_free_ids(continuing, export)
