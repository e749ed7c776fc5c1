"""LabVIEW's TDMS files, through npTDMS."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import numpy as np

from . import limits, names
from .libraries import from_extra, overheard
from .table import Table
from .variables import Channel, Recording, variables_table


def read_tdms(file: Path) -> Table:
    nptdms = from_extra("nptdms", "tdms", "a TDMS file")
    # From a stream, because with a path npTDMS trusts an index file beside it, which may be stale.
    with file.open("rb") as stream, overheard("nptdms") as heard:
        about = nptdms.TdmsFile.read_metadata(stream)
        lengths = [len(channel) for group in about.groups() for channel in group.channels()]
        limits.require_shape(max(lengths, default=1), 1)
        limits.require_shape(1, len(lengths))
        limits.require_expansion(8 * sum(lengths))
        stream.seek(0)
        groups = nptdms.TdmsFile.read(stream).groups()
        starts = [_start(channel) for group in groups for channel in group.channels()]
        first = min((start for start in starts if start is not None), default=None)
        table = variables_table({group.name: _recording(group, first) for group in groups})
    # npTDMS reads on past a segment that is cut short, or a scale that it does not know.
    table.problems += tuple(
        f"The TDMS file is not read in full: {words.rstrip('.')}."
        for words in list(dict.fromkeys(heard))[:3]
    )
    if any(column.clock is not None for column in table.columns):
        table.notes += ("Waveforms are timed by their wf_increment, which cannot show a gap.",)
    return table


def _recording(group: Any, first: Any) -> Recording:
    filled = [channel for channel in group.channels() if len(channel)]
    has_times = any(
        channel.dtype.kind == "M" or names.is_time_name(names.split_unit(channel.name)[0])
        for channel in filled
    )
    clock = functools.cache(_clock)
    channels = []
    for channel in filled:
        stated = channel.properties
        step, time = float(stated.get("wf_increment", 0)), None
        # LabVIEW writes an increment of 1 for numbers that never were a waveform.
        if step > 0 and not (step == 1 and has_times):
            unit = str(stated.get("wf_xunit_string") or "s")
            start = float(stated.get("wf_start_offset", 0))
            if (began := _start(channel)) is not None:
                start += (began - first) / np.timedelta64(1, "s") / (names.seconds_in(unit) or 1)
            # Channels that start within half a sample of each other share their time base.
            time = clock(round(start / step), len(channel), step, unit)
        unit = str(stated.get("unit_string", ""))
        alias = f"{group.name}/{channel.name}"
        channels.append(Channel(channel.name, channel[:], unit, time, (alias,)))
    return Recording(channels)


def _clock(first: int, length: int, step: float, unit: str) -> Channel:
    return Channel("time", (first + np.arange(length)) * step, unit)


def _start(channel: Any) -> Any:
    """Return when a waveform began. LabVIEW's epoch, 1904, stands for a relative time."""
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > np.datetime64("1905") else None
