"""The two layouts that Green's functions are written in."""

import io
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Protocol

import numpy as np
from obspy.io.sac import SACTrace

from gpuinv.errors import InputError
from gpuinv.files import printable, write_atomically
from gpuinv.formats.pyrocko.config import CONFIG, Config, Nodes, config_text, store_name
from gpuinv.formats.pyrocko.records import INDEX, TRACES, Record, RecordWriter, stored_bytes
from gpuinv.formats.pyrocko.tables import table_bytes, table_path
from gpuinv.greens.base import TO_SI, Fundamentals
from gpuinv.greens.libraries import FK_SUFFIXES
from gpuinv.greens.stores.request import Request, even_nodes
from gpuinv.greens.stores.schemes import ELASTIC5, ELASTIC10
from gpuinv.source.kinds import FORCE

# The names that Grond's and BEAT's examples use, and definitions from which Pyrocko can redo them.
_TABLES = {"P": ("any_P", r"p,P,p\,P\,Pv_(cmb)p"), "S": ("any_S", r"s,S,s\,S\,Sv_(cmb)s")}
_TABLE_TOLERANCE = 1 / 4  # of a sample: half of Pyrocko's own
_FK_ZEROS = "2c"  # DD and EX on T
_FILE_BYTES = 632 + 2048  # SAC's header, and half a block of the disk


@dataclass(frozen=True, eq=False)
class Node:
    """Its numbers along the request's axes, and its Green's functions as they are to be stored."""

    depth: int
    distance: int
    greens: Fundamentals


class Writer(Protocol):
    derivative: int
    """0 if it holds displacement for a step, and 1 for velocity."""
    node_s: float
    """About how long one core takes over a node, apart from its samples."""

    def size_bytes(self, nodes: int, samples: float) -> float:
        """With that many `samples` in one trace of each node together."""

    def write(self, folder: Path, nodes: Iterable[Node]) -> None: ...


class PyrockoWriter(Writer):
    derivative, node_s = 0, 2e-3

    def __init__(self, request: Request, name: str, receiver_km: float) -> None:
        self._scheme = ELASTIC5 if request.kind is FORCE else ELASTIC10
        self._model_name = printable(Path(request.model_name).name)
        earth = request.earth_rows()
        vs = earth[:, 2]
        has_core = np.any((vs[:-1] > 0) & (vs[1:] == 0))
        self._config = Config(
            name=store_name(name),
            scheme=self._scheme.name,
            quantity="displacement",
            sample_rate_hz=request.sample_rate_hz,
            receivers=Nodes(receiver_km, 1, 1),
            depths=even_nodes(request.depths_km, "--depths"),
            distances=even_nodes(request.distances_km, "--distances"),
            earth=earth,
            phases={
                table: phases if has_core else phases.rpartition(",")[0]
                for table, phases in _TABLES.values()
            },
            highest_hz=request.highest_hz,
        )

    def size_bytes(self, nodes: int, samples: float) -> float:
        return len(self._scheme.records) * stored_bytes(nodes, samples)

    def write(self, folder: Path, nodes: Iterable[Node]) -> None:
        config, each = self._config, len(self._scheme.records)
        times = {wave: np.zeros(config.shape[1:]) for wave in _TABLES}
        with (folder / TRACES).open("wb") as traces:
            records = RecordWriter(traces, each * times["P"].size, config.sample_rate_hz)
            for node in nodes:
                greens, first = node.greens, round(node.greens.start_s / node.greens.dt)
                rows = self._scheme.to_records(greens) @ greens.traces
                number = node.depth * config.distances.count + node.distance
                records.put(each * number, [Record(first, row) for row in rows])
                for wave, own in times.items():
                    own[node.depth, node.distance] = greens.arrivals_s[wave]
            traces.flush()
            os.fsync(traces.fileno())
        write_atomically(folder / INDEX, records.index())
        tolerance_s = _TABLE_TOLERANCE / config.sample_rate_hz
        for wave, (name, _) in _TABLES.items():
            table = table_bytes(config.depths, config.distances, times[wave], tolerance_s)
            write_atomically(table_path(folder, name), table)
        for name in ("extra", "decimated"):
            (folder / name).mkdir()
        # Last, so that no program takes an unfinished folder for a store.
        description = f"Computed by gpuinv {version('gpuinv')} from {self._model_name}"
        write_atomically(folder / CONFIG, config_text(config, "gpuinv", description))


def _plain(km: float) -> str:
    """12 and 12.5, as fk names its folders and files."""
    return np.format_float_positional(km, 6, trim="-")


def _fk_files(greens: Fundamentals, depth_km: float) -> Iterator[tuple[str, bytes]]:
    trace = SACTrace(b=greens.start_s, delta=greens.dt, o=0, dist=greens.distance_km, evdp=depth_km)
    trace.t1, trace.t2 = greens.arrivals_s["P"], greens.arrivals_s["S"]
    if greens.takeoffs_deg:
        trace.user1, trace.user2 = greens.takeoffs_deg["P"], greens.takeoffs_deg["S"]
    rows = np.pad(greens.traces / TO_SI, ((0, len(_FK_ZEROS)), (0, 0))).astype("f4")
    for suffix, row in zip(FK_SUFFIXES + _FK_ZEROS, rows, strict=True):
        trace.data, content = row, io.BytesIO()
        trace.write(content)
        yield f"{_plain(greens.distance_km)}.grn.{suffix}", content.getvalue()


class FkWriter(Writer):
    derivative, node_s = 1, 10e-3

    def __init__(self, request: Request, name: str, receiver_km: float) -> None:
        if request.kind is FORCE:
            raise InputError(
                "an fk library is of tensors", "Use --format pyrocko.", place="--forces"
            )
        self._name, self._depths_km = name, request.depths_km

    def size_bytes(self, nodes: int, samples: float) -> float:
        return len(FK_SUFFIXES + _FK_ZEROS) * (_FILE_BYTES * nodes + 4 * samples)

    def write(self, folder: Path, nodes: Iterable[Node]) -> None:
        for node in nodes:
            depth_km = float(self._depths_km[node.depth])
            inside = folder / f"{self._name}_{_plain(depth_km)}"
            inside.mkdir(exist_ok=True)
            for name, content in _fk_files(node.greens, depth_km):
                (inside / name).write_bytes(content)


WRITERS = {"pyrocko": PyrockoWriter, "fk": FkWriter}
