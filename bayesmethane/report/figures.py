"""A fit's figures, by name."""

from matplotlib.figure import Figure

from bayesmethane.errors import choices, refusal
from bayesmethane.report.kinds import kind_of
from bayesmethane.report.style import label_simulated, png, styled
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
    with styled():
        figure = available[name](fit)
        label_simulated(figure, fit.typed.simulated)
    return figure


def images(fit: Fit) -> dict[str, bytes]:
    """Every figure as a PNG file's content."""
    return {name: png(plot(fit, name)) for name in kind_of(fit.typed).drawers(fit)}
