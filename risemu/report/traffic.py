"""The report's figures about users and their packets."""

import numpy as np
from matplotlib.figure import Figure

from risemu.report import markup
from risemu.results.packets import Curves
from risemu.results.summary import Summary


def packets(curves: Curves) -> Figure | None:
    shown = {"longest queue, kB": curves.queue_kb, "packet delay, ms": curves.delay_ms}
    shown = {label: values for label, values in shown.items() if not np.isnan(values).all()}
    if not shown:
        return None
    figure = Figure((10, 0.6 + 1.5 * len(shown)), layout="constrained")
    rows = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, (label, values) in zip(rows, shown.items(), strict=True):
        axes.plot(curves.time_s, values, marker=".", markersize=3, linewidth=0.8)
        axes.set(ylabel=label, ylim=(0, 1.1 * np.nanmax(values) or 1))
    if drops_s := [time_s for time_s, dropped in zip(curves.time_s, curves.dropped, strict=True) if dropped]:
        rows[0].plot(drops_s, np.zeros(len(drops_s)), "x", color="crimson", clip_on=False, label="packets dropped")
        figure.legend(loc="outside upper right", frameon=False)
    rows[-1].set_xlabel("air time, s")
    return figure


def users_table(summary: Summary) -> str:
    headings = ("User", "Delivered, bit/s/Hz", "Bound", "With perfect knowledge", "Air time", "Frames")
    rows = []
    for user in summary.users:
        rates = (f"{user['rate_bps_hz'][name]:.2f}" for name in ("delivered", "achieved", "perfect_csi"))
        rows.append((f"UE {user['ue']}", *rates, f"{user['air_share']:.1%}", user["frames_completed"]))
    return markup.table(headings, rows)
