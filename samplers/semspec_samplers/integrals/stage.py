"""One level of a model and its units (rows, or clusters), as arrays.

A unit's density is a product of *steps*, one for each source: a Gaussian node given the nodes
before it, or a link response given its predictor. An unknown source is driven by a coordinate,
so the unit's likelihood is an integral over a few coordinates. Gaussian nodes that nothing
depends on come last and are never visited, which integrates them out exactly.

Sources are numbered: slots, links, then the other nodes. The rows of `pi` go on with the class's
log odds, and the columns that are linear in others.
"""

from __future__ import annotations

import numpy as np

from semspec_samplers.native.records import (
    Codes,
    Entries,
    Indices,
    Matrix,
    Record,
    Stack,
    Table,
    Vector,
)

# A source's role in a unit.
SKIPPED = 0
KNOWN = 1
SMOOTH = 2  # unknown, and the integrand is smooth in it
ROUGH = 3  # unknown, and it sets a category or a count that something reads
FEEDING = 4  # bounded by its category, and something reads its value
BOUNDED = 5

GAP, EVERY = -1, -2  # codes of a missing category; EVERY is summed over
CATEGORY, LINEAR = 30, 31  # operations of computed columns, beside the tape's
SUM, AVERAGE, PICK = range(3)  # the integral alone; with means of the results; with one draw
PREFIX, ACTIVE, N_SMOOTH, N_ROUGH = range(4)  # of `Stage.counts`
TABLE_EDGE, TABLE_STEPS = 8.0, 64


class Stage(Record):
    n_slots: int
    n_links: int
    n_sources: int
    n_classes: int
    n_blocks: int
    classes_vary: int
    linear: int  # whether the integrand is Gaussian in the coordinates
    column: Indices  # of each slot and link, or -1
    item: Indices  # of each slot, or -1
    family: Indices  # of each link
    causal: Indices  # slots and links, each after those that its mean reads
    reads: Codes  # by slot or link, twice: whether the first's mean depends on the second
    item_slot: Indices  # the first of a nominal item's contrasts
    item_size: Indices  # thresholds, or contrasts
    item_reference: Indices  # -1 for an ordered item
    program: Table  # operation, two operands, column; k < 0 is constant -k - 1
    made_from: Codes  # by line of the program, and slot or link
    constants: Vector
    table: Matrix  # the normal distribution function and density, for interpolation

    # By draw and block.
    sigma: Stack
    pi: Stack
    cuts: Stack  # by item, from minus to plus infinity
    shape: Stack  # by link: dispersion and squared scale

    # By unit.
    data: Matrix
    codes: Codes
    response: Matrix
    weight: Matrix
    group: Indices
    pattern: Indices
    klass: Indices  # -1 where it is unknown
    seed: Indices
    role: Codes  # by pattern

    # A cluster's rows, which are units of another stage.
    row_start: Indices
    row_count: Vector
    rows: int  # that stage, and the kernel that integrates one of its units
    integrate: int
    above: Matrix  # for that stage: the cluster's columns
    inherited: Indices

    # The rule: a grid for each small dimension, and quasi-random points for the rest.
    grid: Matrix  # the log weight, then the coordinates
    grid_start: Indices
    points: Entries
    defensive: int
    salt: int
    rng: np.random.Generator

    # Results, by unit: wanted sources, classes, then the categories of wanted items.
    wanted: Indices
    wanted_items: Indices
    results: Matrix
    row_results: Matrix  # those of the rows' stage, at one point
    row_means: Matrix
    harvest: int  # the kernel that fills them, or 0

    # Orders and Cholesky factors, cached by pattern and class.
    tag: Indices
    order: Table
    place: Table
    drawn: Table  # by step: whether a bounded value must be drawn, since later steps need it
    informs: Table  # or whether a wanted node depends on it
    due: Table  # by line of the program: the step after which it runs, or -1
    counts: Table
    lower: Stack  # without its diagonal
    sd: Matrix
    log_scale: Vector

    # The unit in hand.
    draw: int
    block: int
    entry: int
    base: float  # the log density of the steps that no coordinate changes
    searching: int  # 1 at the start of a search, and 2 once rough values are held
    steps: int  # taken so far: a measure of work
    code: Indices
    t: Matrix
    z: Matrix
    edges: Matrix
    x: Vector  # smooth coordinates: centre + root y
    u: Vector  # rough coordinates, uniform
    y: Vector
    centre: Vector
    root: Matrix
    curvature: Matrix
    sides: Matrix
    shift: Indices
