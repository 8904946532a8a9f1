"""The sections that say what is fitted: event, recordings, Green's functions and windows."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from gpuinv.arrays import Floats
from gpuinv.files import resolved
from gpuinv.formats.instruments.units import ground_units
from gpuinv.formats.standard_earths import is_built_in
from gpuinv.formats.tables import read_time_function
from gpuinv.job.base import Count, Flag, Limits, Lowered, Number, Section, Texts
from gpuinv.job.corrections import Corrections, in_utc
from gpuinv.source import time_functions
from gpuinv.source.geography import wrapped_longitude

Motion = Annotated[Literal["displacement", "velocity", "acceleration"], Lowered]
Weight = Annotated[Number, Field(ge=0)]
_HIGH_PASS_POLES = 6  # waves of three times the corner's period keep a thousandth of their size
# Green's functions are cut off sharply above what is fitted, which rings ahead of each wave. The
# surface waves are so much louder than the W phase that its cut must lie this far above its band.
_W_SKIRT = 2.5
DERIVATIVES = {"displacement": 0, "velocity": 1, "acceleration": 2}


class Event(Section):
    """The catalogue origin. Keys given here win over `file`, which wins over SAC headers."""

    file: str | None = Field(
        default=None,
        description="QuakeML, CMTSOLUTION, NDK, ISOLA's event.isl or a table, with one event.",
    )
    name: str | None = Field(
        default=None, description="Name in reports. Default: the job's folder."
    )
    time: datetime | None = Field(
        default=None, description="Origin time; UTC unless it has an offset."
    )
    latitude: Number | None = Field(default=None, ge=-90, le=90, description="Degrees north.")
    longitude: Number | None = Field(default=None, ge=-180, le=360, description="Degrees east.")
    depth_km: Number | None = Field(default=None, ge=-10, le=800, description="Catalogue depth.")
    magnitude: Number | None = Field(
        default=None,
        ge=-5,
        le=10,
        description="Catalogue magnitude: sets default bands and the source duration. "
        "It does not limit the search.",
    )
    time_shift_s: Number | None = Field(
        default=None,
        ge=-500,
        le=500,
        description="How long after `time` the rupture really began. Windows and synthetics move "
        "by this, and reported times still count from `time`.",
    )

    @field_validator("time", mode="before")
    @classmethod
    def _has_time_of_day(cls, time: Any) -> Any:
        if time is None or isinstance(time, datetime) or (isinstance(time, str) and ":" in time):
            return time
        raise ValueError("write a date with its time, such as 2009-04-07T20:12:55Z")

    @field_validator("longitude")
    @classmethod
    def _within_180(cls, longitude: float | None) -> float | None:
        return longitude and wrapped_longitude(longitude)

    @field_validator("time")
    @classmethod
    def _in_utc(cls, time: datetime | None) -> datetime | None:
        return time and in_utc(time)


def _butterworth(top: Floats, bottom: Floats, count: int) -> Floats:
    """The low-pass with `count` poles whose corner is at s = i, at s = `top` / `bottom`.

    Given so, s may be infinite, as that of a high-pass or a band-pass is at zero frequency.
    """
    poles = np.exp(1j * np.pi * (0.5 + (np.arange(count) + 0.5) / count))
    return (bottom[..., None] / (top[..., None] - poles * bottom[..., None])).prod(axis=-1)


def high_pass(corner_hz: float) -> time_functions.Spectrum:
    """That of `data.high_pass_hz`."""
    return lambda f: _butterworth(np.asarray(corner_hz), 1j * f, _HIGH_PASS_POLES)


class AppliedFilter(Section):
    """A Butterworth band-pass that the recordings have had already. Synthetics get it too."""

    band_hz: Limits = Field(description="Its corners.")
    poles: Count = Field(default=4, ge=1, le=10, description="At each corner, in one pass.")
    passes: Literal[1, 2] = Field(default=1, description="1 if it was causal, 2 for zero phase.")

    @field_validator("band_hz")
    @classmethod
    def _is_band(cls, band: tuple[float, float]) -> tuple[float, float]:
        if not 0 < band[0] < band[1]:
            raise ValueError("give two different frequencies above zero")
        return band

    def gain(self, f: Floats) -> Floats:
        low, high = self.band_hz
        causal = _butterworth(1j * (f * f - low * high), f * (high - low), self.poles)
        return causal if self.passes == 1 else np.abs(causal) ** 2


class Data(Section):
    """The recordings."""

    waveforms: Texts = Field(
        default=(),
        description="Files, folders or patterns; any format ObsPy reads. "
        "Only first motions can do without.",
    )
    stations: Texts = Field(
        default=(),
        description="StationXML, SEED, RESP, pole-zero files or station lists, or patterns that "
        "match them. Default: the waveform files that are full SEED.",
    )
    units: str | None = Field(
        default=None,
        description="Units of the samples: m, cm, mm, um or nm, alone or with /s or /s2. "
        "Leave it out for counts, whose responses are in `stations`.",
    )
    weights: str | None = Field(
        default=None, description="CAP weight file. Default: every weight is 1."
    )
    end_s: Number | None = Field(
        default=None,
        gt=0,
        description="Every record is cut off so long after the origin time, before anything else "
        "is done. It shows what could have been known by then.",
    )
    high_pass_hz: Number | None = Field(
        default=None,
        ge=1e-3,
        le=100,
        description="The corner of a causal 6-pole high-pass that whole records and synthetics get "
        "before windows are cut. It removes long waves that are loud enough to leak into a band.",
    )
    filtered: AppliedFilter | None = None
    corrections: Corrections = ()
    exclude: Texts = Field(
        default=(),
        description="STA, NET.STA, NET.STA.LOC or NET.STA.LOC.CHA to leave out; * and ? work.",
    )

    @field_validator("units")
    @classmethod
    def _is_ground_motion(cls, units: str | None) -> str | None:
        if units is not None and not ground_units(units):
            raise ValueError("write m, cm, mm, um or nm, alone or with /s or /s2")
        return units


PROVIDERS = ("model", "library", "instaseis", "rays", "earth")
_RAY_KEYS = ("source_model", "receiver_model", "t_star_s")


class StationModel(Section):
    """Another layered model, for the whole path to some stations."""

    model: str
    stations: Texts = Field(min_length=1)


class Greens(Section):
    """Where Green's functions come from. Only model, rays and earth go together."""

    FILE_KEYS: ClassVar = "model", "earth", "source_model", "receiver_model"
    FOLDER_KEYS: ClassVar = "library", "instaseis"

    model: str | None = Field(
        default=None,
        description="Layered model: an fk, mtinv, model96, ISOLA or TauP file, or ak135, iasp91 "
        "or prem.",
    )
    station_models: tuple[StationModel, ...] = Field(
        default=(),
        description="With a model: others for the paths to chosen stations, as in "
        '[{ model = "coast.model", stations = ["KDAK", "AT.*"] }]. '
        "A station is STA, NET.STA or NET.STA.LOC; * and ? work.",
    )
    spherical: Flag | None = Field(
        default=None,
        description="With a model: whether its layers are a sphere's shells, to be flattened. "
        "Default: what a model96 file says; true for a built-in model, for a TauP model that "
        "reaches 1,000 km, and for others with a path over 1,000 km.",
    )
    sensor_depths: Flag = Field(
        default=True,
        description="With a model: false puts every sensor on the ground or the sea floor, "
        "whatever depth its files state.",
    )
    library: str | None = Field(
        default=None, description="Folder of an FK or CPS library, a Pyrocko store or a 3-D set."
    )
    instaseis: str | None = Field(
        default=None, description="An Instaseis database: a folder, an address or syngine://MODEL."
    )
    rays: Annotated[Literal["ak135", "iasp91", "prem"], Lowered] | None = Field(
        default=None,
        description="Teleseismic body waves at 30–90° in this Earth. With a model, that serves the "
        "nearer stations. With earth too, they serve only the window sets that ask for them.",
    )
    earth: str | None = Field(
        default=None,
        description="Complete seismograms of this whole Earth, at any distance: prem, ak135, "
        "iasp91, or a .nd or .tvel file. With a model, that serves the nearer stations.",
    )
    quantity: Motion | None = Field(
        default=None,
        description="What a library holds for a step in moment. FK is velocity; "
        "for CPS and 3-D sets it must be stated.",
    )
    moment_nm: Number | None = Field(
        default=None, gt=0, description="Size of the elements of a 3-D set, whose samples are in m."
    )
    source_model: str | None = Field(
        default=None,
        description="With rays: layered model around the source. Default: the Earth's.",
    )
    receiver_model: str | None = Field(
        default=None,
        description="With rays: layered model under the stations. Default: the Earth's.",
    )
    t_star_s: Limits | None = Field(
        default=None,
        description="With rays: t* of P and of S. Default: from the Earth's Q along each ray.",
    )

    @model_validator(mode="after")
    def _has_one_provider(self) -> Self:
        stated = [key for key in PROVIDERS if getattr(self, key)]
        if not stated or (len(stated) > 1 and (self.library or self.instaseis)):
            one = f"give exactly one of {', '.join(PROVIDERS)}"
            raise ValueError(f"{one}, or several of model, rays and earth")
        for provider, keys in (("library", ("quantity", "moment_nm")), ("rays", _RAY_KEYS)):
            for key in keys:
                if getattr(self, key) and not getattr(self, provider):
                    raise ValueError(f"{key} goes with {provider}: remove it")
        if not self.model and (self.station_models or self.spherical is not None):
            raise ValueError("station_models and spherical go with model: remove them")
        if self.t_star_s and self.t_star_s[0] < 0:
            raise ValueError("t_star_s cannot be negative")
        return self

    @property
    def is_computed(self) -> bool:
        return bool(self.model or self.rays or self.earth)

    def serving(self, asked: str | None) -> Self:
        """Those of a window set whose `greens` is `asked`: no more than one for far stations."""
        if asked == "earth":
            return self.model_copy(update={"model": None, "rays": None})
        if self.rays and self.earth:
            return self.model_copy(update={"earth" if asked else "rays": None})
        return self

    def files(self, folder: Path) -> list[str]:
        """Those that a job in `folder` names. A built-in model is none."""
        models = [self.model, self.earth, *(entry.model for entry in self.station_models)]
        own = [name for name in models if name and not is_built_in(folder, name)]
        return own + [name for name in (self.source_model, self.receiver_model) if name]

    @property
    def folders(self) -> list[str]:
        names = (getattr(self, key) for key in self.FOLDER_KEYS)
        return [name for name in names if name and "://" not in name]


class TimeFunction(Section):
    """The moment rate: unit area, and centred on the origin time unless it is delayed."""

    shape: Annotated[Literal["trapezoid", "triangle", "gaussian"], Lowered] = Field(
        default="trapezoid", description="Its shape, unless `file` is given."
    )
    duration_s: Number | None = Field(
        default=None,
        ge=0,
        le=1000,
        description="Rupture time of the trapezoid, or base of the triangle (and of the triangle "
        "that the Gaussian stands for). Default: CAP's for the magnitude.",
    )
    rise_s: Number | None = Field(
        default=None,
        ge=0,
        le=1000,
        description="Rise time of the trapezoid. Default: half the duration.",
    )
    file: str | None = Field(default=None, description="Two columns: time in s and moment rate.")
    starts_at_origin: Flag = Field(
        default=False, description="true makes it begin at the origin time, as CAP's does."
    )
    delay_s: Number = Field(
        default=0, ge=-500, le=500, description="How long after the origin time its centroid is."
    )

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        if self.file and (self.duration_s, self.rise_s, self.shape) != (None, None, "trapezoid"):
            raise ValueError("give either a file or a shape with its duration")
        if self.rise_s is not None and self.shape != "trapezoid":
            raise ValueError("only a trapezoid has rise_s")
        if self.starts_at_origin and self.delay_s:
            raise ValueError("give either starts_at_origin or delay_s")
        return self

    def build_up_s(self, folder: Path) -> float:
        """From its beginning to its centroid."""
        if self.file:
            times, rates = read_time_function(resolved(folder, self.file))
            return time_functions.centroid_of(times, rates) - float(times[0])
        return ((self.duration_s or 0) + (self.rise_s or 0)) / 2

    def centroid_s(self, folder: Path) -> float:
        """After the origin time."""
        return self.build_up_s(folder) if self.starts_at_origin else self.delay_s

    def lead_s(self, folder: Path) -> float:
        """How long before the origin time the source begins."""
        return max(self.build_up_s(folder) - self.centroid_s(folder), 0)

    def _centred(self, folder: Path) -> time_functions.Spectrum:
        if self.file:
            return time_functions.sampled(*read_time_function(resolved(folder, self.file)))
        if self.shape == "trapezoid":
            return time_functions.trapezoid(self.duration_s or 0, self.rise_s or 0)
        shape = time_functions.triangle if self.shape == "triangle" else time_functions.gaussian
        return shape(self.duration_s or 0)

    def spectrum(self, folder: Path) -> time_functions.Spectrum:
        return time_functions.delayed(self._centred(folder), self.centroid_s(folder))


class WindowSet(Section):
    """One kind of window, cut at every station. Keys left out follow magnitude and distance."""

    phase: Literal["P", "S", "W"] = Field(
        description="The arrival that the window is placed by, or W for "
        "[the W phase](large.md#the-w-phase), which begins at P."
    )
    before_s: Number | None = Field(
        default=None, ge=-5000, le=5000, description="How long before the arrival it starts."
    )
    length_s: Number | None = Field(
        default=None, gt=0, description="Its length; for W, its least length."
    )
    band_hz: Limits | None = Field(
        default=None, description="Corners of the causal 4-pole Butterworth."
    )
    shift_groups: Texts | None = Field(
        default=None,
        description="The components to fit; those in one string share a shift. "
        'Default: ["ZR"] for P and ["ZR", "T"] for S; at teleseismic distances ["Z"] and ["T"].',
    )
    sv_range_deg: Limits | None = Field(
        default=None,
        description="For S: the distances at which Z and R are fitted. Default: all.",
    )
    only_where_rays_hold: Flag = Field(
        default=False,
        description="With rays: true leaves out SV and the stations under 34°, which are otherwise "
        "fitted with a warning. The default teleseismic sets have it.",
    )
    max_shift_s: Number | None = Field(default=None, ge=0, description="Largest shift either way.")
    distance_power: Number | None = Field(
        default=None,
        ge=-4,
        le=4,
        description="Scale by (r/100 km) to this. Default: 1 for P, 0.5 for S.",
    )
    motion: Motion = Field(default="displacement", description="The ground motion that is fitted.")
    taper: Number = Field(
        default=0.3, ge=0, le=0.5, description="Share of the length tapered at each end."
    )
    weight: Number = Field(default=1, ge=0, description="Weight of the set in the misfit.")
    ends_at_s_wave: Flag = Field(
        default=False, description="For P, with `search.fixed_windows`: it ends at S at the latest."
    )
    length_per_km_s: Number = Field(
        default=0,
        ge=0,
        le=2,
        description="Added to `length_s` for each km of distance. For W it is the whole length for "
        "each km, by default 15 s a degree.",
    )
    shift_per_km_s: Number = Field(
        default=0, ge=0, le=1, description="Added to `max_shift_s` for each km of distance."
    )
    delay_per_km_s: Number = Field(
        default=0,
        ge=-1,
        le=1,
        description="A static shift of window and synthetic for each km, for a model that is too "
        "fast, or if negative too slow.",
    )
    greens: Annotated[Literal["rays", "earth"], Lowered] | None = Field(
        default=None,
        description="Where [greens] names several. rays fits only the stations at 30–90°, with "
        "rays, and earth fits all with the whole Earth. Default: the model near the "
        "source, and the Earth beyond 2,500 km.",
    )
    weights: dict[str, tuple[Weight, Weight, Weight]] | None = Field(
        default=None,
        description="The only sensors of the set, each with its weights of Z, R and T, as in "
        '{ "BK.CMB.00.BH" = [1, 1, 0] }. They multiply those of a weight file. Default: all, at 1.',
    )
    held_shifts_s: dict[str, dict[str, Annotated[Number, Field(ge=-500, le=500)]]] | None = Field(
        default=None,
        description="Shifts that are not measured but held, by sensor and shift group, as in "
        '{ "BK.CMB.00.BH" = { ZR = 1.5 } }. Each is reported as part of the static shift.',
    )

    @field_validator("phase", mode="before")
    @classmethod
    def _upper(cls, phase: Any) -> Any:
        return phase.upper() if isinstance(phase, str) else phase

    @field_validator("band_hz")
    @classmethod
    def _is_band(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and not 1e-4 <= band[0] < band[1] <= 1e4:
            raise ValueError("give two different frequencies between 0.0001 and 10000 Hz")
        return band

    @field_validator("shift_groups")
    @classmethod
    def _are_components(cls, groups: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if groups is None:
            return None
        letters = "".join(groups).upper()
        if not groups or not all(groups) or sorted(set(letters) & set("ZRT")) != sorted(letters):
            raise ValueError('name each of Z, R and T at most once, as in ["ZR", "T"]')
        return tuple(group.upper() for group in groups)

    @model_validator(mode="after")
    def _limits_sv(self) -> Self:
        if self.ends_at_s_wave and self.phase != "P":
            raise ValueError('ends_at_s_wave goes with phase = "P": remove it')
        if self.sv_range_deg and self.phase != "S":
            raise ValueError('sv_range_deg goes with phase = "S": remove it')
        if self.sv_range_deg and not 0 <= self.sv_range_deg[0] < self.sv_range_deg[1] <= 180:
            raise ValueError("sv_range_deg must be two different distances between 0 and 180")
        return self

    @property
    def arrival(self) -> str:
        """P or S, by which it is placed."""
        return "S" if self.phase == "S" else "P"

    @property
    def highest_hz(self) -> float:
        """That to which its Green's functions must hold."""
        assert self.band_hz
        return self.band_hz[1] * (_W_SKIRT if self.phase == "W" else 1)

    def length_at_s(self, distance_km: float) -> float:
        assert self.length_s
        grown_s = self.length_per_km_s * distance_km
        return max(self.length_s, grown_s) if self.phase == "W" else self.length_s + grown_s

    @model_validator(mode="after")
    def _holds_groups(self) -> Self:
        held = {group for own in (self.held_shifts_s or {}).values() for group in own}
        if unknown := held - set(self.shift_groups or ()):
            raise ValueError(f"held_shifts_s names {min(unknown)}: list it in shift_groups")
        return self

    def has(self, sensor_name: str) -> bool:
        return self.weights is None or sensor_name in self.weights

    def holds_sv(self, component: str) -> bool:
        return self.phase == "S" and component != "T"


class Quality(Section):
    """Checks on the recordings. Each trace that fails one is left out, with its reason."""

    enabled: Flag = Field(default=True, description="false switches every check off.")
    dead: Flag = Field(default=True, description="All samples are equal.")
    nan: Flag = Field(default=True, description="A sample is not finite. If off, it is bridged.")
    gaps: Flag = Field(
        default=True,
        description="A gap or a differing overlap is in the window. If off, it is bridged.",
    )
    zeros: Flag = Field(default=True, description="A zero-filled or flat stretch is in the window.")
    clipped: Flag = Field(default=True, description="Clipped samples are in the window.")
    coverage: Flag = Field(
        default=True, description="The record covers under 60 % of the window. If off, 5 % will do."
    )
    noise: Flag = Field(default=True, description="The window is little above the noise before P.")
    min_snr: Number = Field(
        default=2,
        gt=0,
        description="For `noise`: the least ratio of the window's rms to the noise's.",
    )
    amplitude: Flag = Field(
        default=True, description="The trace is far louder or quieter than most."
    )
    max_amplitude_ratio: Number = Field(
        default=10,
        gt=1,
        description="For `amplitude`: how many times, after allowing for distance.",
    )

    def checks(self, name: str) -> bool:
        return self.enabled and getattr(self, name)
