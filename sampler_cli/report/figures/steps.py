"""The first single steps of rejection sampling or Metropolis-Hastings, with the rejected proposals."""

import numpy as np
from matplotlib.axes import Axes

from sampler_cli.report.figures import options, style
from sampler_cli.report.figures.steps_scene import Marks, Scene, draw_scene, is_chain
from sampler_cli.report.figures.style import Drawing
from sampler_cli.store.reading import StoredRun


def steps(run: StoredRun) -> Drawing:
    figure, axes = style.single(4.4, 4.4) if len(run.elements) > 1 else style.single(5.8, 4)
    scene = draw_scene(axes, run)
    Marks(axes, scene).show(len(scene.accepted))
    style.legend_above(figure, axes)
    animation = None
    if options.current().animate:
        from sampler_cli.report.figures.steps_animation import animated

        animation = animated(run)
    return Drawing("steps", figure, _caption(run, axes, scene), animation)


def _caption(run: StoredRun, axes: Axes, scene: Scene) -> str:
    whose = " of one chain, from its start" if is_chain(run) else ""
    sentences = [f"The first {len(scene.accepted)} proposals{whose}, with {scene.accepted.sum()} accepted."]
    if is_chain(run):
        sentences.append("After a rejection the chain stays where it is.")
    elif len(run.elements) == 1:
        sentences.append("Each is at the height u M q(x), and is accepted if that is under p(x).")
    if len(run.elements) > 2:
        sentences.append(f"These are the first two of {len(run.elements):,} variables.")
    low, high = np.sort([axes.get_xlim(), axes.get_ylim()]).T[:, :, None]
    if outside := np.count_nonzero(((scene.marks < low) | (scene.marks > high)).any(axis=0)):
        sentences.append(f"{outside} of the proposals {'is' if outside == 1 else 'are'} out of view.")
    return " ".join([*sentences, "steps.csv gives α and u for each."])
