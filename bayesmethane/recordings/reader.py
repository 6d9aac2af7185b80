"""`read`: the files of one test, as one `Recording`."""

from collections.abc import Sequence

from bayesmethane.errors import refusal
from bayesmethane.keywords import takes
from bayesmethane.options import Reading
from bayesmethane.recordings.assembly import assemble
from bayesmethane.recordings.input_file import InputFile
from bayesmethane.recordings.options import Options
from bayesmethane.recordings.recording import Recording
from bayesmethane.recordings.sources import Source, open_tables


@takes(Reading)
def read(source: Source | Sequence[Source], *more: Source, **options: object) -> Recording:
    """Read one recording from paths or DataFrames. Several sources are its channels.

    Parameters
    ----------
    source : path, DataFrame or list of these
        The files of one test, such as an analyser's log and a cart's export.
    *more : path or DataFrame
        Further files of the same test.

    Other Parameters
    ----------------
    ambient : float, optional
        Methane in room air, in ppm. It replaces a column.
    ambient_sd : float, optional
        The SD of room air, in ppm. Without it, a given level is exact.
    ventilation_sd : float, optional
        The SD of the log of the ventilation's scale. Without it, a supplied alveolar ventilation
        has 0.1, and a derived one 0.06 to 0.12, by its method.
    dead_space : float, optional
        In litres, in quiet breathing and with the mask. It selects the derivation from minute
        ventilation.
    smooth : float, default 0.0
        The width of a moving mean over the inputs, in seconds.
    pressure : float or str, optional
        In Pa, or with a unit as in "755 mmHg". It sets the molar volume.
    temperature : float, optional
        Of the gas that the ventilation counts, in °C.
    rest : pair of float, optional
        The start and the end of the rest phase, in seconds. Without it, the workload or the
        ventilation shows them.
    offsets : mapping, optional
        Seconds to add to the times of each named file. "auto" finds them from how methane responds
        to ventilation.
    columns : mapping, optional
        By label, or by position from 1: our name for a column; "ignore"; or "exclude", to leave out
        the rows that it marks.
    units : mapping, optional
        By label, or by position from 1: a column's unit.
    sheet : str or list of str, optional
        The names of the sheets to read, where several of a workbook's hold data.
    encoding : str, optional
        A text file's encoding, where it cannot be told.
    decimal : {"point", "comma"}, optional
        The decimal mark, where 1,234 could mean either.
    drop_impossible : bool, default False
        Leave out impossible values with a warning, where they would be refused.
    gas : {"wet", "dry"}, optional
        Whether the analyser counts the breath's water. Dry methane, room air and zero drift are
        converted to wet. If neither you nor the export says, the default model allows for both.
    breath : {"end-tidal", "mixed"}, optional
        Mixed gas is from a mixing chamber or a bag, and needs minute ventilation.
    zero_drift : float, optional
        The SD of the drift of the analyser's zero over the recording, in ppm.
    calibration_sd : float, optional
        The relative SD of the analyser's span, such as 0.02. Without these two, the default model
        takes an ordinary laboratory's; 0 is exact.

    Returns
    -------
    Recording
        The data in our columns and units, with notes on what was assumed.

    Raises
    ------
    InputError
        It names the file, the place, the cause and the cure.

    Examples
    --------
    >>> import bayesmethane as bm
    >>> import pandas as pd
    >>> log = pd.DataFrame({"Time (min)": [0, 1], "CH4 (ppb)": [27900, 28300]})
    >>> bm.read(log, ambient=2.1).table
       time_s  ch4_ppm  ambient_ppm
    0     0.0     27.9          2.1
    1    60.0     28.3          2.1
    """
    first = source if isinstance(source, list | tuple) else [source]
    return read_sources([*first, *more], Options(**options))[0]


def read_sources(sources: Sequence[Source], options: Options) -> tuple[Recording, list[InputFile]]:
    """The recording, and how each of its files was understood."""
    if not sources:
        raise refusal("no_files")
    tables = []
    for i, source in enumerate(sources, 1):
        name = "table" if len(sources) == 1 else f"table {i}"
        tables += open_tables(source, options, frame_name=name)
    for table in tables:
        options.offset(table.path)
    options.check_used()
    return assemble(tables, options)
