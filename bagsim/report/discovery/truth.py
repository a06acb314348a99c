"""Set the links of a result of `replay` beside the true ones."""

import numpy as np
import pandas as pd
import xarray as xr

from bagsim.graph import POINTS_FORWARD, from_strings

_NUMBERS = ["adjacency", "strength"]


def against_truth(result: xr.Dataset) -> pd.DataFrame:
    """Return a row for each link that is true or found, with its `verdict`.

    A lag-0 pair stands once. Against a truth without lags, a row is an ordered pair of variables,
    as in the class `directed`.
    """
    dims = [dim for dim in ("alpha", "cause", "effect", "lag") if dim in result["graph"].dims]
    table = result[["truth", "graph", "base_graph", *_NUMBERS]].to_dataframe(dims).reset_index()
    order = {name: place for place, name in enumerate(result["cause"].values)}
    cause, effect = table["cause"].map(order), table["effect"].map(order)
    if "lag" in result["truth"].dims:
        table = table[(table["lag"] > 0) | (cause < effect)]
        found, true = table["graph"] != "", table["truth"] != ""
        right = table["graph"] == table["truth"]
    else:
        table["found"] = POINTS_FORWARD[from_strings(table["graph"].to_numpy())]
        best = table[cause != effect].sort_values(["found", "adjacency"], ascending=False)
        table = best.drop_duplicates(dims[:-1]).sort_index()
        found, true = table.pop("found"), POINTS_FORWARD[from_strings(table["truth"].to_numpy())]
        right = found & true
    verdict = np.select([~found, ~true, right], ["missed", "false", "right"], "wrong marks")
    table = table.assign(verdict=verdict)[found | true].round(dict.fromkeys(_NUMBERS, 3))
    settings = ("model", "method", "alpha", "replicas")
    caption = ", ".join(f"{key} = {result.attrs[key]}" for key in settings) + "."
    if "lag" not in result["truth"].dims:
        caption += " Lags are not scored: each pair stands at the lag with the most votes."
    if beyond := result["truth"].attrs.get("links_beyond_tau_max"):
        caption += f" True links beyond tau_max, which are missed too: {beyond}."
    table.attrs = {"caption": caption}
    return table.reset_index(drop=True)
