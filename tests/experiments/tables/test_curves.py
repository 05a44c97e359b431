"""Which keys tell curves apart."""

from result_rows import point

from cachecast.experiments.tables.curves import varying_keys


def test_only_what_varies_is_named():
    rows = [
        point(12, 0.1, scheme=scheme, demand=demand, code=code, list_size=list_size)
        for scheme, demand in [("piggyback", [1, 2]), ("superposition", [1, 1])]
        for code, list_size in [("polar", 1), ("gaussian-ensemble", None)]
    ]
    assert varying_keys(rows) == ["scheme", "code"]
    assert varying_keys([*rows, point(12, 0.1, demand=[2, 2])]) == ["scheme", "code", "demand"]
    assert varying_keys([point(12, 0.1), point(12, 0.1, levels=1)]) == ["levels"]
    assert varying_keys([point(12, 0.1), point(13, 0.1, sampling="rare")]) == []
    assert varying_keys([point(12, 0.1), point(12, 0.1, sampling="rare")]) == ["sampling"]


def test_layer_powers_tell_curves_apart_only_where_they_were_given():
    rows = [point(10, 0.1, layer_powers=powers) for powers in ([9, 1], [8, 2])]
    assert varying_keys([row | {"power_key": "margin_db"} for row in rows]) == []
    assert varying_keys([row | {"power_key": "layer_powers"} for row in rows]) == ["layer_powers"]
