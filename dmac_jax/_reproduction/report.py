"""The report: one HTML file that needs no other."""

import base64
import math
from html import escape
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from .findings import OPTIONS, PUBLISHED

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
table { border-collapse: collapse; font-size: 0.85rem; border: 0 }
th, td { padding: 0.25rem 0.6rem; border: 0; border-bottom: 1px solid #ddd; text-align: left; white-space: nowrap }
td:nth-child(2) { white-space: normal }
figure { margin: 2.5rem 0 } img { max-width: 100% } figcaption { color: #555 }
"""

_INTRODUCTION = f"""
<p>The numerical results of Oveissi and Goel, <cite>Model-Free Dynamic Mode Adaptive Control for Data-Driven
Control Synthesis</cite> (arXiv:2604.26682), section 4, measured over many seeds.</p>
<p><b>{PUBLISHED.capitalize()}</b> is the paper's algorithm with its printed settings. The paper gives no horizons
and no sweep values, and the excitation only for the linear plant; these use 1,000 steps (6,000 for Burgers) and
an excitation of 0.01. <b>{OPTIONS.capitalize()}</b> adds <code>integrator_scale=dt</code> and
<code>covariance_limit=P0</code>, and for Burgers <code>control_direction=+1</code>. Columns that start with + add
these one after another. A run <b>tracks</b> if its error stays below 0.05 over the last tenth of its steps.</p>
<p>Each cell gives the runs in which the claim held, and a 95% Wilson interval. Rows over a range of values pool
runs that share seeds, so their intervals are approximate.</p>
"""


def _cell(successes: int, runs: int, low: float, high: float) -> str:
    """The interval is rounded outward, so that it never claims certainty."""
    return f"{successes}/{runs} ({math.floor(round(100 * low, 9))}–{math.ceil(round(100 * high, 9))}%)"


def table(rates: pd.DataFrame) -> pd.DataFrame:
    """One row per claim and one column per setting."""
    cells = [_cell(r["successes"], r["runs"], r["low"], r["high"]) for r in rates.to_dict("records")]
    wide = rates.assign(cell=cells).pivot_table("cell", ["example", "claim"], "settings", "first", sort=False)
    order = sorted(wide.columns, key=lambda name: name == OPTIONS)
    return wide.reindex(columns=order).fillna("").rename_axis(columns=None).reset_index()


def _embedded(path: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()


def html(claims: pd.DataFrame, captions: dict[Path, str], quick: bool) -> str:
    figures = [
        f'<figure><img alt="{escape(caption)}" src="{_embedded(path)}">'
        f"<figcaption>Figure {number}. {escape(caption)}. Data: {path.stem}.nc</figcaption></figure>"
        for number, (path, caption) in enumerate(captions.items(), 1)
    ]
    size = " This is a <b>quick</b> run, with few seeds and no long horizons." * quick
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>DMAC reproduced</title>'
        f"<style>{_STYLE}</style>"
        f"<h1>DMAC reproduced</h1><p>Made by dmac_jax {version('dmac_jax')} on JAX {version('jax')}.{size}</p>"
        f"{_INTRODUCTION}<h2>Claims</h2>{claims.to_html(index=False)}<h2>Figures</h2>{''.join(figures)}</html>"
    )
