"""Comparing a model graph with a parameter table made by lavaan."""

from semspec_parser import Column, Options, build_graph, parse


def graph_of(case, statements=None):
    given = dict(case["options"])
    group, cluster = given.pop("group", None), given.pop("cluster", None)
    options = Options(
        groups=tuple(f"g{g + 1}" for g in range(case.get("n_groups", 2))) if group else (),
        clustered=bool(cluster),
        **{name: tuple(v) if isinstance(v, list) else v for name, v in given.items()},
    )
    columns = {
        name: Column(
            categories=tuple("1234") if name in options.ordered else (),
            constant_in_clusters=name in case.get("between", ()),
        )
        for name in case["columns"]
    }
    return build_graph(statements or parse(case["model"]), columns, options)


def _key(lhs, op, rhs, group, level):
    if op == ":=":
        return (lhs, op)
    return (*sorted((lhs, rhs)), op, group, level) if op == "~~" else (lhs, rhs, op, group, level)


def _table(rows):
    """Rows by name, with each tie number replaced by the rows that share it."""
    members = {}
    for key, _, _, _, tie in rows:
        members.setdefault(tie, []).append(key)
    assert len({row[0] for row in rows}) == len(rows)
    return {
        key: (label, free, value, sorted(members[tie]) if tie and len(members[tie]) > 1 else None)
        for key, label, free, value, tie in rows
    }


def our_table(graph):
    return _table(
        [
            (_key(p.lhs, p.op, p.rhs, (p.group or 0) + 1, p.level), p.label, p.free, p.value, p.tie)
            for p in graph.parameters
            if not p.auxiliary
        ]
    )


def lavaan_table(parameters):
    """lavaan's table, with the differences that docs/language.md lists."""
    constant = {
        (p["lhs"], p.get("group"), p.get("level"))
        for p in parameters
        if p["op"] == "~~" and p["lhs"] == p["rhs"] and p.get("value") == 0
    }
    rows = []
    for p in parameters:
        placeholder = p["op"] == "=~" and p["lhs"] == p["rhs"]
        if placeholder or ":" in p["lhs"] or (p["op"] == "~~" and ":" in p["rhs"]):
            continue
        free, value, tie = p.get("free", False), p.get("value"), p.get("tie")
        sides = {(p.get(side), p.get("group"), p.get("level")) for side in ("lhs", "rhs")}
        if p["op"] == "~~" and free and sides & constant and not p.get("user"):
            free, value, tie = False, 0, None
        key = _key(p["lhs"], p["op"], p.get("rhs"), p.get("group", 1), p.get("level", 1))
        rows.append((key, p.get("label", ""), free, value, tie))
    return _table(rows)
