"""The weighted mode, and its covariance matrix under the design.

With weights w and the rows' scores s, the mode solves sum(w s) + d g = 0, where g is the gradient
of the log prior. The power d is each coordinate's design effect: weighted and clustered rows hold
1 / d of the information that they seem to, and so the prior keeps its due share, whatever the
scale of the weights. With the curvatures H of the likelihood and P of the prior, the error of the
mode has the covariance matrix

    (H + d P)^-1 (J + d^2 P) (H + d P)^-1,

over samples and over the prior. J is the design's variance of sum(w s). This is Binder's (1983)
sandwich where the prior is vague, the prior where the data say nothing, and the ordinary
posterior where J = H.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from semspec.core.arrays import Array, Indices
from semspec.data.sampling_design import SamplingDesign
from semspec.surveys.modes import Mode, Surface

_RIDGE = 0.01  # of the curvature, so that an information matrix from scores has full rank


@dataclass(frozen=True)
class Sandwich:
    """The two covariance matrices are along the axes of `weighted`, and add up to the whole."""

    sampled: Mode  # of the posterior that the chains had
    weighted: Mode
    deviations: Array  # of the PSUs' totals of the weighted scores
    from_sample: Array  # the part that is estimated from those
    from_prior: Array


def sandwich(surface: Surface, design: SamplingDesign, copies: Indices, start: Mode) -> Sandwich:
    """`start` is a normal approximation to the chains' draws, of `copies` of the rows."""
    prior, w, ones = surface.prior, design.weights, np.ones(len(start.point))
    density = surface.density(copies.astype(np.float64), ones)
    at = surface.climb(density, start)
    scores = surface.scores(at)
    outer, information = _outer(scores, copies), _outer(scores, w)
    powers = prior.pooled(_design_effects(design, scores, information, at))
    plain, raised = _along(at, prior.information(at.point), ones, powers)
    turned = Mode(at.point, at.axes @ np.linalg.eigh(outer + plain)[1])
    sampled = surface.measured(density, turned)

    # The weights change the curvature about as they change the outer product of the scores.
    to_axes, least = np.linalg.inv(at.axes), min(float(powers.min()), 1.0)
    ridge = to_axes @ sampled.axes
    ridge = _RIDGE * np.linalg.inv(ridge @ ridge.T)
    change = _rescaling(outer + plain + ridge, information + raised + least * ridge)
    density = surface.density(w, powers)
    guess = Mode(sampled.point, at.axes @ change @ to_axes @ sampled.axes)
    weighted = surface.measured(density, surface.climb(density, guess, least), least)

    scores = surface.scores(weighted)
    raised, squared = _along(weighted, prior.information(weighted.point), powers, powers**2)
    pull = powers * prior.gradient(weighted.point[None])[0]
    unseen = _unseen_events(weighted, _outer(scores, w) + raised, pull, powers)
    deviations = _deviations(design, scores)
    return Sandwich(sampled, weighted, deviations, deviations.T @ deviations, squared + unseen)


def _along(at: Mode, information: Array, *powers: Array) -> list[Array]:
    """The prior's information along the axes, under each of these powers."""
    scaled = (np.sqrt(own)[:, None] * at.axes for own in powers)
    return [axes.T @ information @ axes for axes in scaled]


def _outer(scores: Array, weights: Array | Indices) -> Array:
    return np.asarray((scores.T * weights) @ scores)


def _deviations(design: SamplingDesign, scores: Array) -> Array:
    """Their cross-product is the variance of the weighted sum of the rows' scores."""
    return design.deviations(design.totals(scores * design.weights[:, None]))


def _design_effects(design: SamplingDesign, scores: Array, information: Array, at: Mode) -> Array:
    """By coordinate: the variance of its score over its information.

    A few PSUs can give any small variance by chance, so it is at least what the weights imply.
    """
    back, deviations = np.linalg.inv(at.axes), _deviations(design, scores)
    parts = information, _outer(scores, design.weights**2), deviations.T @ deviations
    own, by_weights, whole = (((part @ back) * back).sum(axis=0) for part in parts)
    informed = own > 1e-10 * (back**2).sum(axis=0)
    return np.where(informed, np.maximum(by_weights, whole) / np.where(informed, own, 1.0), 1.0)


def _rescaling(old: Array, new: Array) -> Array:
    """The matrix T with T' new T = old that turns no common principal axis."""
    from scipy.linalg import eigh

    ratios, vectors = eigh(new, old)
    return np.asarray((vectors / np.sqrt(ratios)) @ np.linalg.inv(vectors))


def _unseen_events(at: Mode, information: Array, pull: Array, effects: Array) -> Array:
    """What J lacks where a category is empty, along the axes.

    No row then has a score that speaks of it, and the sandwich alone would give it a variance near
    zero. So J gets what the `information` of the scores and the prior lacks of the curvature.
    Other shortfalls are real, so that is limited by the square of the prior's pull over the
    information, which is large only where all rows push one way against the prior.
    """
    shares, vectors = np.linalg.eigh(information)
    directions = at.axes @ vectors
    limit = (pull**2 / effects) @ directions**2 / np.clip(shares, 1e-8, 1)
    added = np.minimum(np.maximum(1 - shares, 0), limit)
    root = at.axes.T @ (np.sqrt(effects)[:, None] * np.linalg.inv(directions).T) * np.sqrt(added)
    return np.asarray(root @ root.T)
