"""A fit's figures, by name."""

from collections.abc import Callable

from matplotlib.figure import Figure

from bayesmethane.errors import choices, refusal
from bayesmethane.report.kinds import kind_of
from bayesmethane.report.style import label_simulated, png, styled, vector
from bayesmethane.results.fit import Fit


def plot(fit: Fit, name: str = "fit") -> Figure:
    """One of the report's figures.

    Parameters
    ----------
    fit : Fit
        The result of any fit.
    name : str, default 'fit'
        The name of the figure's file in a results folder, without ".png".

    Returns
    -------
    matplotlib.figure.Figure
        To show, to change or to save.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> fit = bm.fit_least_squares(bm.simulate())
    >>> bm.plot(fit, "residuals").savefig("residuals.pdf")
    """
    available = kind_of(fit.typed).drawers(fit)
    if not available:
        raise refusal("no_figures", name=name)
    if name not in available:
        raise refusal("unknown_figure", name=name, cure=choices(name, available))
    return _drawn(fit, available[name])


def _drawn(fit: Fit, draw: Callable[[Fit], Figure], column: bool = False) -> Figure:
    with styled(column):
        figure = draw(fit)
        label_simulated(figure, fit.typed.simulated)
    return figure


def figure_files(
    fit: Fit, form: str = "png", share: slice = slice(None)
) -> tuple[dict[str, bytes], dict[str, bytes]]:
    """The report's PNGs by their names, and the folder's files by theirs.

    An SVG or a PDF is drawn anew, at the width of a journal's column. `share` picks figures.
    """
    drawers = dict(list(kind_of(fit.typed).drawers(fit).items())[share])
    shown = {name: png(_drawn(fit, draw)) for name, draw in drawers.items()}
    return shown, {
        f"{name}.{form}": shown[name] if form == "png" else vector(_drawn(fit, draw, True), form)
        for name, draw in drawers.items()
    }
