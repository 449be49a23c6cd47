"""Plots of a model with stress: the lives at each condition, and the rate of wear against it."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

from cbmfit.core.random import seed_key
from cbmfit.core.readings import Life
from cbmfit.core.text import number
from cbmfit.models.accelerated import AcceleratedModel
from cbmfit.models.process.model import ProcessModel
from cbmfit.models.process.stress import terms_of
from cbmfit.models.sampling import sample_paths
from cbmfit.report.figure import BLUE, ORANGE, label, plain_ticks
from cbmfit.report.model_plots import MOST_LIVES, ComponentData

SHADES = (BLUE, "#2a9d5c", ORANGE, "#8e44ad")


def draw_groups(figure: Figure, data: ComponentData, model: AcceleratedModel) -> None:
    """Draw the lives in groups by their mean conditions, from the mildest to the harshest, each with its band."""
    axes, component = figure.subplots(), model.components[data.name]
    lives = [life for life in data.lives if len(life.age) > 1]
    means = np.array([[life.stress[key][1:].mean() for key in model.conditions] for life in lives])
    harshness = sum(
        (component.stress or component.start_stress).get(key, 0.0) * condition.term(key, x)
        for (key, condition), x in zip(model.conditions.items(), means.T, strict=True)
    )
    distinct = np.unique(np.round(harshness, 9))
    edges = [values[0] for values in np.array_split(distinct, min(len(distinct), len(SHADES)))]
    groups = np.searchsorted(edges, np.round(harshness, 9), side="right") - 1
    ages = np.linspace(0, 1.1 * max(life.age[-1] for life in lives), 121)
    for group, colour in enumerate(SHADES[: len(edges)]):
        at = dict(zip(model.conditions, means[groups == group].mean(axis=0).tolist(), strict=True))
        paths = sample_paths(model.at(at).marginal_dynamics(data.name, None), ages, 2000, seed_key(0, 40))[0][:, :, 0]
        low, middle, high = data.quantiles(paths, [0.05, 0.5, 0.95])
        axes.fill_between(ages, low, high, color=colour, alpha=0.13, lw=0)
        words = ", ".join(f"{key} {number(x, 3)}" for key, x in at.items())
        axes.plot(ages, middle, color=colour, lw=2, label=label(words))
        for k in np.flatnonzero(groups == group)[: MOST_LIVES // len(edges)]:
            axes.plot(lives[k].age, lives[k].level, color=colour, lw=0.6, alpha=0.7, rasterized=len(lives[k].age) > 500)
    data.mark_levels(axes)
    data.scale_levels(axes)
    axes.set(xlim=(0, ages[-1]), title="Readings, and the model at each condition")
    figure.legend(frameon=False, loc="outside lower center", ncols=3 if len(model.conditions) > 1 else 6)


def draw_stress(figure: Figure, model: ProcessModel, name: str, lives: Sequence[Life]) -> None:
    """Draw the acceleration factor against each stress, with dots for the lives, less the other stresses' effect.

    A model with an onset gets no dots, since the age at which each life began to wear is not known.
    """
    component, keys = model.components[name], list(model.conditions)
    coefficients, process = np.array([component.stress[key] for key in keys]), component.process_parameters()
    dotted = [] if component.onset else [life for life in lives if len(life.age) > 1][: 2 * MOST_LIVES]
    assert model.fit is not None
    for j, axes in enumerate(figure.subplots(1, len(keys), squeeze=False, sharey=True)[0]):
        condition, others = model.conditions[keys[j]], coefficients * (np.arange(len(keys)) != j)
        x = np.linspace(condition.low or 0, condition.high or 0, 60)
        terms = condition.term(keys[j], x)
        ends = np.exp(np.clip(np.outer(model.fit.intervals[name][f"stress.{keys[j]}"], terms + 1e-12), -9, 9))
        axes.fill_between(x, *ends, color=BLUE, alpha=0.15, lw=0, label="95 % interval")
        axes.plot(x, line := np.exp(coefficients[j] * terms), color=BLUE, label=condition.form)
        dots = []
        for life in dotted:
            values, rises = life.stress[keys[j]][1:], np.diff(component.wear_scale().wear(life.level))
            acceleration = np.exp(terms_of(model.conditions, [life])[1:] @ others)
            expected = process.mean * np.diff(life.age**process.power) * acceleration
            for low, high in pairwise([*np.unique(np.quantile(values, [0, 1 / 3, 2 / 3], method="lower")), np.inf]):
                inside = (values >= low) & (values < high)
                dots.append((values[inside].mean(), rises[inside].sum() / expected[inside].sum()))
        seen = np.reshape([dot for dot in dots if dot[1] > 0], (-1, 2))
        axes.plot(*seen.T, ".", color=ORANGE, ms=6, alpha=0.7)
        low, high = np.quantile(np.concatenate([line, seen[:, 1], [0.7, 1.4]]), [0, 1])
        axes.set(xlabel=label(keys[j]), yscale="log", ylim=(low / 1.2, high * 1.2))
        axes.set_title(label(f"Rate of {name}, over that at {condition.reference:g}"))
        plain_ticks(axes.yaxis, low / 1.2, high * 1.2)
        axes.legend(frameon=False)
