"""The table of points."""

from cachecast.experiments.column import Row


def of_event(point: Row) -> Row:
    """`point` with the counts and rates of its `error_event`.

    For "each-user" they are those of the user who fails most often, whatever the users' targets.
    The prediction is that some user fails, so it is then left out.
    """
    if point["error_event"] != "each-user" or not point["frames"]:
        return point
    measured = point["user_error_rate"]
    worst = measured.index(max(measured))
    rates = {
        name: point[f"user_{name}"][worst] for name in ("error_rate", "error_low", "error_high")
    }
    if point.get("user_trusted"):
        rates["trusted"] = bool(point["user_trusted"][worst])
    return point | rates | {"frame_errors": point["user_errors"][worst], "predicted_error": None}
