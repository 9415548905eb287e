"""Draw the README's picture, and rewrite the output under its examples and those of the page on scores."""

import contextlib
import io
import re
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"(```python\n(?P<code>(?:(?!```).)*)```\n\n```text\n)(?:(?!```).)*```", re.DOTALL)


def with_output(example, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(example["code"], names)
    return f"{example[1]}{printed.getvalue()}```"


def draw(result):
    """Each candidate's error on unseen rows, beside the aggregate's."""
    losses = result.scores(rivals="all")["loss"].drop(["best candidate", "mean of the outcome"]).sort_values()
    weights = result.params[result.selected]
    names = [f"{name}, weight {weights[name]:.2f}" if name in weights else name for name in losses.index]
    names[losses.index.get_loc(result.method)] = f"the aggregate ({result.method})"
    colours = dict.fromkeys(result.selected, "#2166ac") | {result.method: "#d6604d"}
    figure, ax = plt.subplots(figsize=(7.5, 3.4), layout="constrained")
    ax.barh(names, losses, color=[colours.get(name, "#bbbbbb") for name in losses.index])
    ax.bar_label(ax.containers[0], fmt="%.2f", padding=3)
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel="mean squared error on unseen rows", title="Three forecasts combined beat any one of them")
    figure.savefig(ROOT / "docs/_static/readme.png", dpi=110)


def refresh(page):
    """Rewrite a page's outputs, and return the names that its examples made."""
    names = {}
    text = EXAMPLE.sub(lambda example: with_output(example, names), page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")
    return names


if __name__ == "__main__":
    draw(refresh(ROOT / "README.md")["result"])
    refresh(ROOT / "docs/scores.md")
